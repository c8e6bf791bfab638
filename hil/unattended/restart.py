"""Where a run goes, and what it takes over from the one before it."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from drivers.decoder import InputError
from drivers.recording import journal
from hil.errors import HilError
from hil.live.station import Plan
from hil.output.folder import refuse_existing
from hil.unattended import navigation
from hil.unattended.runs import Mark, Run, is_running, run_in, runs_under, set_aside


class Inheritance(NamedTuple):
    mark: Mark
    #: Navigation data, as the recording keeps it. Empty for a cold start.
    data: bytes = b""
    #: Why there is none, where there should have been.
    trouble: str = ""


def _continued(plan: Plan, out: Path) -> Run | None:
    """The run in `out`, if starting over it is a restart and not a slip of the hand."""
    run = run_in(out, plan.origin)
    return run if run and (plan.is_of_file or not run.mark.finished) else None


def refuse_earlier_run(plan: Plan, out: Path, overwrite: bool) -> None:
    if is_running(out):
        raise HilError(f"{out}: another run is writing there. Stop it, or choose another --out.")
    if _continued(plan, out):
        return
    refuse_existing(out, overwrite)
    if journal.stored_files(out / journal.FOLDER) and not overwrite:
        raise HilError(
            f"{out} already holds a recording. Choose another --out, or add --overwrite."
        )


def make_room(plan: Plan, out: Path, tell: Callable[[str], None]) -> None:
    if run := _continued(plan, out):
        tell(f"The earlier run in {out} is now in {set_aside(run)}")


def inheritance(plan: Plan, out: Path, home: Path) -> Inheritance:
    """From the last run that kept any, in `out` or under `home`, if it had the same sources."""
    runs = [*runs_under(home, plan.origin), *filter(None, [run_in(out, plan.origin)])]
    mark = Mark(
        origin=plan.origin,
        urls=[source.url for source in plan.setup.sources],
        number=max((run.mark.number for run in runs), default=0) + 1,
        started_unix_s=time.time(),
    )
    kept = (run for run in reversed(runs) if _path(run).is_file())
    if plan.live.resume == "none" or not (run := next(kept, None)):
        return Inheritance(mark)
    if set(run.mark.urls) != set(mark.urls):
        return Inheritance(mark, trouble=f"the run in {run.folder} had other sources")
    try:
        held = navigation.decoded(_path(run).read_bytes())
    except (OSError, InputError) as error:
        return Inheritance(mark, trouble=f"{_path(run)}: {getattr(error, 'strerror', error)}")
    if plan.live.resume == "no-grid":
        held = navigation.without_grid(held)
    return Inheritance(mark, navigation.encoded(held))


def _path(run: Run) -> Path:
    return run.folder / journal.FOLDER / journal.NAVIGATION
