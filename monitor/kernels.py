"""Compiled kernels that a replay needs, loaded from numba's cache without its whole compiler."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit
from numba.core import caching, runtime

Function = TypeVar("Function", bound=Callable[..., Any])


class _QuickCache(caching.FunctionCache):
    """Before it loads a kernel, numba imports all that it could compile, which takes 0.5 s.

    Finished machine code needs only the memory manager, unless it hashes, draws random numbers
    or calls LAPACK. A kernel that does any of these takes plain `njit`.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            runtime.rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # These are numba's internals; its own way is right in every version.
            return super().load_overload(sig, target_context)


def kernel(**options: Any) -> Callable[[Function], Function]:
    """As `njit(cache=True)`."""

    def compiled(function: Function) -> Function:
        dispatcher: Any = njit(cache=True, **options)(function)
        if hasattr(dispatcher, "_cache"):
            dispatcher._cache = _QuickCache(function)
        return dispatcher

    return compiled
