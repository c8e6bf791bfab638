"""Runs chunks in this process, in local worker processes, or on a Dask cluster."""

import logging
import os
import pickle
import sys
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress
from threading import Lock, Thread
from typing import Any, Protocol

from hil.errors import HilError
from hil.garbage import collect_seldom
from hil.parallel.store import source_digest

#: How often a chunk may lose its worker before the run gives up.
ATTEMPTS = 3


def pack(function: Callable[[Any], Any], chunk: Any) -> bytes:
    return pickle.dumps((function, chunk), protocol=5)


def perform(task: bytes) -> bytes:
    function, chunk = pickle.loads(task)
    return pickle.dumps(function(chunk), protocol=5)


class Workers(Protocol):
    @property
    def ahead(self) -> int:
        """This many chunks should be in flight."""

    def submit(self, task: bytes) -> Future[bytes]: ...

    def result(self, future: Future[bytes]) -> bytes:
        """Returns the outcome of a future that is done."""
        return future.result()

    def close(self) -> None:
        """Abandons what is in flight."""


class InProcess(Workers):
    """Pickles each chunk as the others do, so that it cannot share state with its caller."""

    @property
    def ahead(self) -> int:
        return 1

    def submit(self, task: bytes) -> Future[bytes]:
        future: Future[bytes] = Future()
        future.set_result(perform(task))
        return future

    def close(self) -> None:
        """Nothing is in flight."""


#: There is a worker for each core, so no library may start a thread for each core too.
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("MKL", "NUMBA", "OMP", "OPENBLAS")}
_ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"


def _prepare_worker(parent: int) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(0)

    if sys.platform != "win32":
        os.setsid()  # Ctrl-C is the parent's to handle.
    os.dup2(2, 1)  # Standard output is for the command's data.
    collect_seldom()
    Thread(target=end_with_parent, daemon=True).start()


class LocalWorkers(Workers):
    """Each worker has a loky executor of its own, so that its death costs only its own chunk."""

    def __init__(self, count: int, tell: Callable[[str], None]) -> None:
        self._count, self._tell = count, tell
        self._threads = ThreadPoolExecutor(count)
        self._lock = Lock()
        self._started: list[Any] = []
        self._idle: list[Any] = []
        self._is_closed = False

    @property
    def ahead(self) -> int:
        return 2 * self._count

    def submit(self, task: bytes) -> Future[bytes]:
        return self._threads.submit(self._perform, task)

    def _perform(self, task: bytes) -> bytes:
        import loky

        for attempt in range(1, ATTEMPTS + 1):
            with self._lock:
                if self._is_closed:
                    raise HilError("The pool is closed.")
                if not self._idle:
                    setup = {"initializer": _prepare_worker, "initargs": (os.getpid(),)}
                    self._idle.append(loky.ProcessPoolExecutor(1, env=_ONE_THREAD, **setup))
                    self._started.append(self._idle[-1])
                executor = self._idle.pop()
            with suppress(loky.BrokenProcessPool):
                result = executor.submit(perform, task).result()
                self._idle.append(executor)
                return result
            if attempt < ATTEMPTS and not self._is_closed:
                self._tell("A worker ended. Its chunk goes to another.")
        raise HilError(
            f"{ATTEMPTS} workers in turn ended on the same chunk. "
            "If memory is short, give fewer --workers."
        )

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        for executor in self._started:
            executor.shutdown(kill_workers=True)
        self._threads.shutdown(cancel_futures=True)


CONNECT_TIMEOUT_S = 10
#: Workers may join and leave, so they are counted again after this long.
_RECOUNT_S = 2.0
_GIVE_ADDRESS = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."


def _perform_if_same_code(task: bytes, digest: str) -> bytes:
    if digest != source_digest():
        raise HilError(
            "A Dask worker has another version of sbas-hil than this machine. "
            "Install the same one everywhere, and restart the workers."
        )
    return perform(task)


class ClusterWorkers(Workers):
    def __init__(self, address: str, tell: Callable[[str], None]) -> None:
        if not address.strip():  # as from an unset variable; Dask would look for one by itself
            raise HilError(f"--scheduler is empty. {_GIVE_ADDRESS}")
        try:
            from distributed import Client
        except ImportError:
            raise HilError(
                "--scheduler needs Dask, which is not installed. Install sbas-hil with its "
                "`cluster` extra, or add it: pip install 'dask[distributed]'"
            ) from None
        self._address, self._tell = address, tell
        # What it would log with a traceback, we report in a sentence.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        try:
            self._client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise HilError(
                f"--scheduler {address}: no Dask scheduler answers there ({error}). {_GIVE_ADDRESS}"
            ) from None
        self._executor = self._client.get_executor(pure=False)
        self._threads: int | None = None
        self._recount_s = 0.0

    @property
    def ahead(self) -> int:
        if time.monotonic() >= self._recount_s:
            self._count()
        return 2 * (self._threads or 1)

    def _count(self) -> None:
        if self._client.status != "running":
            raise self._lost()
        try:
            threads = sum(self._client.nthreads().values())
        except (OSError, CancelledError):
            raise self._lost() from None
        if not threads and self._threads != 0:
            self._tell(f"{self._address} has no workers. Waiting for `dask worker` to join it.")
        self._threads, self._recount_s = threads, time.monotonic() + _RECOUNT_S

    def _lost(self) -> HilError:
        return HilError(f"--scheduler {self._address}: the connection to the scheduler was lost.")

    def submit(self, task: bytes) -> Future[bytes]:
        if self._client.status != "running":
            raise self._lost()
        return self._executor.submit(_perform_if_same_code, task, source_digest())

    def result(self, future: Future[bytes]) -> bytes:
        from distributed import KilledWorker

        try:
            return future.result()
        except CancelledError:
            raise self._lost() from None
        except KilledWorker:
            raise HilError(
                "Several Dask workers in turn ended on the same chunk. Their logs say why: "
                "memory may be short, or sbas-hil not installed there."
            ) from None
        except (ImportError, RuntimeError) as error:
            # The scheduler wraps what it cannot import.
            if not isinstance(cause := error.__cause__ or error, ImportError):
                raise
            raise HilError(
                f"--scheduler {self._address}: the cluster lacks a package ({cause}). "
                "Install sbas-hil for the scheduler and for every worker."
            ) from None

    def close(self) -> None:
        with suppress(OSError):
            self._client.close()
