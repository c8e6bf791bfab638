"""Where the third-party recordings and reference results are: in `shared`, beside the checkout."""

import os
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("HIL_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def shared(relative):
    """The path of a reference file. Skips the test where it is absent."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"third-party data is absent: shared/{relative}", allow_module_level=True)
    return path
