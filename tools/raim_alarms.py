"""Trips of the residual test and the isolation algorithm on data without a known fault.

Run as `python -m tools.raim_alarms [KEY=VALUE...]`. It replays the shared cases and logs that hold
a real broadcast, unedited, and then the simulated day. The pairs are settings.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import hil
from hil.errors import HilError
from tools.compare_glab import DEFAULT_FOLDER, load_cases

_NOT_NOMINAL = ("rules-", "msas-2025-gaps", "waas-simulated", "log-")
_LOGS = DEFAULT_FOLDER.parents[1] / "logs"


def _inputs(scratch: Path) -> Iterator[tuple[str, list[Path], dict[str, Any]]]:
    for case in load_cases(DEFAULT_FOLDER):
        if not case["name"].startswith(_NOT_NOMINAL):
            files = [DEFAULT_FOLDER / name for name in case["inputs"]]
            yield case["name"], files, {"position": case["position"], "geo": case["geo"]}
    for log in sorted(_LOGS.iterdir()):
        if log.suffix in (".ubx", ".sbf", ".gps"):
            yield log.name, [log], {}
    simulate = ["simulate", "nominal-day", "--format=rinex", f"--to={scratch}", "--set=signals=L1"]
    subprocess.run([sys.executable, "-m", "hil", *simulate], check=True, capture_output=True)
    yield "simulated day", [scratch / name for name in ("user.obs", "gps.nav", "sbas.ems")], {}


def _figures(part: Mapping[str, Any]) -> str:
    if part["absent"]:
        return f"not tested: {part['absent']}"
    return (
        f"{part['tripped_epochs']} of {part['epochs']} epochs tripped, "
        f"at most {part['share_of_threshold']['max']:.2f} of the threshold; "
        f"removed at {part['removed_epochs']}, unresolved {part['unresolved']}"
    )


def main() -> None:
    settings = {"raim.isolation": "true", "sbas.mt0": "as-mt2"}
    settings |= dict(pair.split("=", 1) for pair in sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch:
        for name, files, options in _inputs(Path(scratch)):
            try:
                run = hil.replay(files, settings=settings, **options)
            except HilError as error:
                print(f"{name}: {str(error).splitlines()[0]}")
                continue
            (station,) = run.summary["statistics"]["stations"].values()
            print(f"{name}\n  residuals: {_figures(station['raim'])}")
            print(f"  isolation: {_figures(station['isolation'])}")


if __name__ == "__main__":
    main()
