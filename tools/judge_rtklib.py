"""RTKLIB as an outside judge of a simulated day: its errors with our SBAS stream, and without.

python -m tools.judge_rtklib [KEY=VALUE ...]

The pairs override the scenario `nominal-day`, as `--set` does. Exits 1 unless the stream makes
RTKLIB's errors smaller.
"""

import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hil.simulator.scenario import load_scenario
from monitor.gnss.geodesy import Places, to_ecef
from monitor.gnss.table import Floats

#: By our name: convbin's.
FORMATS = {"ubx": "ubx", "novatel": "nov"}
INTERVAL_S = 30
_COMMON = "pos1-posmode=single pos1-elmask=5 pos1-navsys=1 out-solformat=xyz out-timeform=tow"
_MODES = {
    "with SBAS": "pos1-ionoopt=sbas pos1-tropopt=sbas pos1-sateph=brdc+sbas",
    "without": "pos1-ionoopt=brdc pos1-tropopt=saas pos1-sateph=brdc",
}


def _run(folder: Path, *command: str) -> str:
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout


def errors_m(folder: Path, form: str, pairs: Sequence[str]) -> dict[str, Floats]:
    """East, north and up of each fix, by mode."""
    settings = [word for pair in pairs for word in ("--set", pair)]
    simulate = [sys.executable, "-m", "hil", "simulate", "nominal-day", "--format", form]
    _run(Path.cwd(), *simulate, *settings, "--to", str(folder / form))
    files = [f"{form}.obs", f"{form}.nav", f"{form}.sbs"]
    outputs = [word for pair in zip(("-o", "-n", "-s"), files, strict=True) for word in pair]
    _run(folder, "convbin", "-r", FORMATS[form], "-oi", "-ti", str(INTERVAL_S), *outputs, form)

    antenna = load_scenario("nominal-day", pairs).scenario.antenna
    assert antenna
    truth, errors = Places.at(to_ecef(*antenna.position)[None]), {}
    for mode, options in _MODES.items():
        (folder / "rtklib.conf").write_text("\n".join(f"{_COMMON} {options} ".split(" ")))
        lines = _run(folder, "rnx2rtkp", "-k", "rtklib.conf", *files).splitlines()
        fixes_m = np.loadtxt(lines, comments="%", usecols=(2, 3, 4))
        errors[mode] = truth.to_local(fixes_m - truth.ecef_m)
    return errors


def percentiles_m(enu_m: Floats) -> Floats:
    """95% of the horizontal, the vertical and the whole error."""
    parts = (enu_m[:, :2], enu_m[:, 2:], enu_m)
    return np.percentile([np.linalg.norm(part, axis=1) for part in parts], 95, axis=1)


def main(pairs: Sequence[str]) -> int:
    helps = True
    with tempfile.TemporaryDirectory() as folder:
        for form in FORMATS:
            whole_m = {}
            for mode, enu_m in errors_m(Path(folder), form, pairs).items():
                *_, whole_m[mode] = figures_m = percentiles_m(enu_m)
                text = "95%: horizontal {:.2f} m, vertical {:.2f} m, 3D {:.2f} m"
                print(f"{form:8}{mode:10}{len(enu_m):6} fixes,", text.format(*figures_m))
            helps &= whole_m["with SBAS"] < whole_m["without"]
    return int(not helps)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
