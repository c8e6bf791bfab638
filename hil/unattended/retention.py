"""Deletes the oldest recordings and results of one station file, beyond an age or a size."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from drivers.recording import journal
from hil.output.folder import PARTS
from hil.unattended.runs import is_running, own_files, runs_under
from monitor.gpstime import DAY_S


class Limits(NamedTuple):
    days: float | None
    gigabytes: float | None


class _Piece(NamedTuple):
    """Files that go together: a part of the recording or of the results, or the rest of a run."""

    written_s: float
    size_bytes: int
    paths: list[Path]
    folder: Path
    in_use: bool


def _pieces(folder: Path, running: bool) -> Iterator[_Piece]:
    """The rest, which holds the run's mark, comes last and never counts as older than a part."""
    groups: defaultdict[tuple[str, int], list[Path]] = defaultdict(list)
    rest: list[Path] = []
    for path in own_files(folder):
        part = journal.part_of(path)
        (groups[path.parent.name, part] if part else rest).append(path)
    open_part = max((key for key in groups if key[0] == journal.FOLDER), default=None)
    newest_s = 0.0
    for key, paths in sorted(groups.items()):
        written_s, size_bytes = _measure(paths)
        newest_s = max(newest_s, written_s)
        yield _Piece(written_s, size_bytes, paths, folder, running and key == open_part)
    written_s, size_bytes = _measure(rest)
    yield _Piece(max(written_s, newest_s), size_bytes, rest, folder, running)


def _measure(paths: list[Path]) -> tuple[float, int]:
    written_s, size_bytes = 0.0, 0
    for path in paths:
        with suppress(FileNotFoundError):
            found = path.stat()
            written_s, size_bytes = max(written_s, found.st_mtime), size_bytes + found.st_size
    return written_s, size_bytes


def sweep(out: Path, home: Path, origin: str, limits: Limits, now_s: float) -> str:
    """Of the run in `out`, and of ended runs under `home`. Returns the trouble, if there is any."""
    ended = [
        run.folder
        for run in runs_under(home, origin)
        if not (run.folder.samefile(out) or is_running(run.folder))
    ]
    pieces = [piece for folder in [*ended, out] for piece in _pieces(folder, folder == out)]
    excess_bytes = sum(each.size_bytes for each in pieces) - (limits.gigabytes or 1e30) * 1e9
    oldest_s = now_s - (limits.days or 1e30) * DAY_S
    trouble, stuck = "", set()
    for piece in sorted(pieces, key=lambda each: each.written_s):
        if piece.in_use or (excess_bytes <= 0 and piece.written_s >= oldest_s):
            continue
        # Also if it stays: newer data does not pay for what cannot be deleted.
        excess_bytes -= piece.size_bytes
        try:
            if piece.folder not in stuck:
                _delete(piece, is_ended=piece.folder != out)
        except OSError as error:
            trouble = f"{error.filename}: cannot be deleted ({error.strerror})"
            stuck.add(piece.folder)
    if excess_bytes > 0:
        return trouble or "the files in use are larger than live.keep_gb"
    return trouble


def _delete(piece: _Piece, is_ended: bool) -> None:
    for path in piece.paths:
        path.unlink(missing_ok=True)
    for folder in (piece.folder / journal.FOLDER, piece.folder / PARTS, piece.folder) * is_ended:
        with suppress(OSError):  # only an empty one goes
            folder.rmdir()
