"""An archive's folder: a run folder for each station and day, and the whole beside them."""

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from hil.archive.day import DRAFT_PREFIX, clear
from hil.archive.report import archive_report
from hil.archive.totals import Fields
from hil.errors import HilError
from hil.output.folder import EPOCHS, EVENTS, REPORT, SUMMARY
from hil.scale.store import STORE

DAYS = "days"
#: The folders below `DAYS` that are ours.
DAY_PATTERN = "*/????-??-??"


@contextmanager
def _writing(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise HilError(f"{error.filename or out}: cannot be written ({error.strerror}).") from None


def begin(out: Path) -> None:
    """An old summary must not stand beside new days."""
    with _writing(out):
        (out / STORE).mkdir(parents=True, exist_ok=True)
        clear(out)


def write_whole(out: Path, summary: Fields) -> None:
    """Nothing is in place until all is written, so that a run cut off here resumes as well."""
    folders = [out / row["folder"] for row in summary["days"] if row["folder"]]
    texts = {SUMMARY: json.dumps(summary, indent=1, allow_nan=False) + "\n"}
    if summary["settings"]["output"]["report"]:
        texts[REPORT] = archive_report(summary)
    with _writing(out):
        draft = out / STORE / f"{DRAFT_PREFIX}all"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        _join([each / EPOCHS for each in folders], draft / EPOCHS, has_header=True)
        _join([each / EVENTS for each in folders], draft / EVENTS, has_header=False)
        for name, text in texts.items():
            (draft / name).write_text(text, encoding="utf-8", errors="replace")
        _remove_other_days(out, set(folders))
        for name in (EPOCHS, EVENTS, *texts):
            (draft / name).replace(out / name)
    for left in (out / STORE).glob(f"{DRAFT_PREFIX}*"):
        shutil.rmtree(left, ignore_errors=True)


def _join(parts: Sequence[Path], to: Path, has_header: bool) -> None:
    with to.open("wb") as whole:
        for path in parts:
            with path.open("rb") as part:
                if has_header and whole.tell():
                    part.readline()
                shutil.copyfileobj(part, whole)


def _remove_other_days(out: Path, ours: set[Path]) -> None:
    """Those of an earlier run. Only result files go, and nothing that a link leads to."""
    for folder in set((out / DAYS).glob(DAY_PATTERN)) - ours:
        if folder.is_dir() and folder.resolve().is_relative_to(out.resolve()):
            clear(folder)
            with suppress(OSError):
                folder.rmdir()
                folder.parent.rmdir()
