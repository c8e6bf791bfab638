"""What an input has to export, and in which formats."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from drivers.recording import find_recording
from hil.archive.survey import Listing, list_input
from hil.config.documents import is_station_file
from hil.config.station import RunRequest, plan_of
from hil.errors import HilError
from hil.export import reading
from hil.export.reading import SortedInput
from hil.export.rinex_ems import ExportFolder, left_out, write_exchange
from hil.output.folder import result_files
from hil.output.wording import duration
from hil.overwriting import Outputs
from hil.replays.request import ReplayRequest, input_files

RINEX, EMS, PARQUET = FORMATS = "rinex", "ems", "parquet"

_CONTENTS = {RINEX: "measurements or ephemerides", EMS: "SBAS messages", PARQUET: "tables"}


def export(
    request: ReplayRequest,
    out: Path,
    station: str | None,
    asked: Sequence[str],
    warn: Callable[[str], None],
    lead_in_s: int = 0,
) -> list[str]:
    """Exports the formats that are asked for, or else all. Returns a line for each file."""
    folder, window = request.run_folder, request.window
    formats = _formats(folder, asked)
    listing = _listing(request, station)
    inputs = [each.path for each in listing.files] if listing else input_files(request.files)
    lines: list[str] = []
    with Outputs("export", request.overwrite, inputs) as outputs, ExportFolder(out, outputs) as to:
        if formats - {PARQUET}:
            with closing(SortedInput()) as source:
                if folder:
                    warnings = reading.read_recording(source, folder, request)
                elif listing:
                    warnings = reading.read_listed(source, listing)
                else:
                    warnings = reading.read_files(source, request, station)
                if mixed := source.mixed_receivers():
                    raise HilError(mixed[0].replace("Replay each", "Export each"))
                lines += write_exchange(source, formats, to, window.led_in(lead_in_s))
                if lines and lead_in_s and (first := window.ends()["from"]):
                    lines.append(
                        f"These begin up to {duration(lead_in_s)} early, for a replay to settle. "
                        f"Replay them with --from '{first}'."
                    )
                for line in (*warnings, *left_out(source)):
                    warn(line)
        if folder and PARQUET in formats:
            from hil.export.parquet import write_parquet

            lines += write_parquet(folder, to, warn, window)
    if not lines and not window.is_open:
        raise HilError(f"Nothing to export {window}.")
    if not lines:
        wanted = ", and no ".join(_CONTENTS[each] for each in FORMATS if each in formats)
        raise HilError(
            f"Nothing to export: there are no {wanted}. `hil decode --summary` has more."
        )
    return lines


def _listing(request: ReplayRequest, station: str | None) -> Listing | None:
    target = str(request.files[0])
    if len(request.files) > 1 or not is_station_file(target):
        return None
    if station or request.position or request.profile or request.reference_week:
        raise HilError(f"Put the station's name, position, profile and date into {target}.")
    return list_input(replace(request, plan=plan_of(RunRequest(target))))


def _formats(folder: Path | None, asked: Sequence[str]) -> set[str]:
    chosen = {each.strip().lower() for given in asked for each in given.split(",")}
    if unknown := sorted(chosen - set(FORMATS)):
        raise HilError(f"--format {unknown[0]}: expected one of {', '.join(FORMATS)}.")
    held = {RINEX, EMS} if not folder or find_recording(folder) else set()
    held |= {PARQUET} if folder and result_files(folder) else set()
    if not held:
        raise HilError(f"{folder}: a folder without a recording or results. Name the files in it.")
    if PARQUET in chosen - held:
        raise HilError("Parquet is for results: give the folder of a `hil replay` or a `hil run`.")
    if chosen - held:
        raise HilError(f"{folder} holds no recording. For RINEX and EMS, name the replayed files.")
    return chosen or held
