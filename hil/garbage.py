"""Keeps the garbage collector from sweeping what the imports have made, which is never garbage."""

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


@contextmanager
def short_collections() -> Iterator[None]:
    """Hides loaded objects from the collector, which takes 0.3 s to go through them."""
    gc.freeze()
    gc.collect(0)  # There is nothing to sweep, but the start is over.
    try:
        yield
    finally:
        gc.unfreeze()
