"""sbas-hil, an SBAS integrity bench. What this module exports is the whole public API."""

from typing import TYPE_CHECKING, Any

from hil.errors import HilError

if TYPE_CHECKING:
    from hil.api import Run, replay

__all__ = ["HilError", "Run", "replay"]


def __getattr__(name: str) -> Any:
    """Import the API on first use, which keeps the command line quick to start."""
    if name not in __all__:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    from hil import api

    return getattr(api, name)
