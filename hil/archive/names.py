"""File names for stations, whose own names may be any text."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence

_LONGEST = 48
#: Windows takes these for devices, with any ending.
_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def file_stems(names: Sequence[str]) -> list[str]:
    """A harmless name stays. Others keep their letters and gain a digest, so that none collide."""
    twins = Counter(name.casefold() for name in names)
    return [_stem(name, twins[name.casefold()] > 1) for name in names]


def _stem(name: str, has_twin: bool) -> str:
    plain = re.sub(r"[^\w-]+", "_", name).strip("_-")[:_LONGEST]
    if plain and plain == name and not has_twin and not _DEVICE.fullmatch(name):
        return name
    digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()
    return f"{plain or 'station'}~{digest[:8]}"
