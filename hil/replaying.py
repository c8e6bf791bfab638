"""Chooses between files and the folder of a `hil run`, for everything that replays."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from hil.offline.replay import ReplayRequest, replay_files
from hil.session import Sink
from hil.settings import Settings


def _run_folder(request: ReplayRequest) -> Path | None:
    is_folder = len(request.files) == 1 and Path(request.files[0]).is_dir()
    return Path(request.files[0]) if is_folder else None


def settings_in_force(request: ReplayRequest) -> Settings:
    """A run's folder brings its own, which those of the request override."""
    if not (folder := _run_folder(request)):
        return request.settings
    from hil.live.replay import open_run

    return open_run(folder, request)[1].settings


def replay_input(
    request: ReplayRequest,
    sinks: Iterable[Sink] = (),
    tell: Callable[[str], None] = lambda _: None,
) -> dict[str, Any]:
    """Returns the summary."""
    if not (folder := _run_folder(request)):
        return replay_files(request, sinks, tell)
    from hil.live.replay import replay_run

    return replay_run(folder, request, sinks)
