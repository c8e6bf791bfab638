"""Spares the garbage collector what the imports have made, and gives freed memory back."""

import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager

#: A replay has made about three quarters of this many objects when it has loaded its kernels.
_AT_START = 300_000
_LATER = 50_000


def collect_seldom() -> None:
    """Puts the first sweep off until after the start, of which sweeps would take a tenth."""
    gc.set_threshold(_AT_START)
    gc.callbacks.append(lambda *_: gc.set_threshold(_LATER))


def give_memory_back() -> None:
    """Returns the holes in the C heap to the system, where the library is glibc.

    A report is a few texts of 10 MB and more, each a little longer than at the last time. They do
    not fit the holes that the last ones left, so the heap of a long run would grow without end.
    """
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


@contextmanager
def short_collections() -> Iterator[None]:
    """Hides loaded objects from the collector, which takes 0.3 s to go through them."""
    gc.freeze()
    gc.collect(0)  # There is nothing to sweep, but the start is over.
    try:
        yield
    finally:
        gc.unfreeze()
