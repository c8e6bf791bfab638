"""What the header of a RINEX observation file says of its station."""

from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from drivers.files import InputFile
from drivers.rinex import header
from drivers.text.encoding import PlainText

_HEADER_BYTES = 1 << 17


class Marker(NamedTuple):
    name: str = ""
    position_ecef_m: tuple[float, ...] = (0.0, 0.0, 0.0)


def read_marker(file: InputFile) -> Marker:
    """Of a file that has been read. Empty for any other format, and for a pipe."""
    marker = Marker()
    if "RINEX observation" not in file.tally.formats or not Path(file.name).is_file():
        return marker
    for line in _head(file.name).splitlines():
        label, content = header.label_of(line), line[: header.LABEL_COLUMN]
        if label == header.END_LABEL:
            break
        if line.rstrip().endswith("MARKER NAME"):
            marker = marker._replace(name=line.rstrip().removesuffix("MARKER NAME").strip())
        elif label == "APPROX POSITION XYZ":
            with suppress(ValueError):
                x_m, y_m, z_m = map(float, content.split())
                marker = marker._replace(position_ecef_m=(x_m, y_m, z_m))
    return marker


def _head(name: str) -> str:
    head = b""
    with closing(InputFile(name).chunks()) as chunks:  # type: ignore[type-var]
        while len(head) < _HEADER_BYTES and (chunk := next(chunks, b"")):
            head += chunk
    return PlainText().feed(head[:_HEADER_BYTES]).decode(errors="replace")
