"""Says how our own processes start, and turns signals into a request to stop."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event


def child_environment() -> dict[str, str]:
    """A child imports this copy of the packages, whichever other one may be installed."""
    path = os.pathsep.join(filter(None, [str(Path(__file__).parents[1]), os.getenv("PYTHONPATH")]))
    return {"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": path}


@contextmanager
def stop_on_signals() -> Iterator[Event]:
    """Lets every file get finished. It is for the main thread.

    A hang-up counts too, unless `nohup` has switched it off.
    """
    stop = Event()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
