"""The speed and memory of `hil study availability`.

    python -m tools.benchmarks.availability [CASE...] [--recording FILES]... [--set KEY=VALUE]...

Each case is the whole command, with start-up, the ground network, the report and the grid. MAAST
needs Octave and is not run here: its rate was measured once, with constant indices.

A recording's files are separated by commas. Its map has the keys of `--set`, and its rate is given
as a share of that of the case `l1`.
"""

import argparse
import json
from pathlib import Path

from tools.benchmarks.harness import HIL, cost, scratch

MAAST_USER_EPOCHS_PER_S = 1510
L1 = ["frequency=single", "udre.model=covariance"]
DUAL = ["frequency=dual", "udre.model=covariance"]
WORLD = ["grid.lat_deg=-90,90", "grid.lon_deg=-180,180"]
#: By name: what it is, and its keys.
CASES = {
    "l1": ("L1, the papers' 1° × 1°, 24 h, 300 s map", L1),
    "constant": (
        "the same with constant indices",
        [*L1, "udre.model=constant", "give.model=constant"],
    ),
    "dual": ("the same map for L1/L5", DUAL),
    "optimised": (
        "L1/L5 with optimised weights, 3°",
        [*DUAL, "levels=optimised", "grid.step_deg=3"],
    ),
    "default": ("no file: four such maps", []),
    "world": (
        "L1, the world at 0.25°, 1 h",
        [*L1, *WORLD, "grid.step_deg=0.25", "time.duration_s=3600"],
    ),
    "month": ("L1/L5, 3°, 30 days", [*DUAL, "grid.step_deg=3", "time.duration_s=2592000"]),
}


def measure(title: str, keys: list[str], folder: Path, workers: int | None) -> tuple[float, str]:
    options = ["--overwrite", *(f"--set={pair}" for pair in keys)]
    if workers:
        options.append(f"--workers={workers}")
    spent = cost([*HIL, "study", "availability", "--out", "out", *options], folder)
    summary = json.loads((folder / "out/summary.json").read_text("utf-8"))
    count = summary["grid"]["points"] * summary["time"]["epochs"] * len(summary["configurations"])
    rate = count / spent.cpu_s
    return rate, (
        f"{title}; {'one process' if workers == 1 else 'all cores, the largest process'}\n"
        f"  {count:,} user-epochs in {spent}\n"
        f"  {rate:,.0f} a CPU second, {rate / MAAST_USER_EPOCHS_PER_S:.0f} times MAAST's"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--recording", action="append", default=[])
    parser.add_argument("--set", action="append", default=[])
    asked = parser.parse_args()
    if unknown := set(asked.cases) - set(CASES):
        parser.error(f"No case is named {min(unknown)}. There are: {', '.join(CASES)}.")
    names = dict.fromkeys(["l1", *asked.cases]) if asked.recording else asked.cases or CASES
    with scratch() as folder:
        compiling, rates = ["grid.step_deg=30", "time.duration_s=1"], {}
        for keys in L1, [*DUAL, "levels=optimised"]:
            measure("", [*keys, *compiling], folder, 1)
        for name in names:
            rates[name], text = measure(*CASES[name], folder, None if name == "default" else 1)
            print(text, flush=True)
        for given in asked.recording:
            files = ",".join(str(Path(each).resolve()) for each in given.split(","))
            keys = [f"recording={files}", "grid.step_deg=1", *asked.set]
            measure("", [*keys, *compiling], folder, 1)
            rate, text = measure(given, keys, folder, 1)
            print(f"{text}, {rate / rates['l1']:.2f} of the predicted map's", flush=True)


if __name__ == "__main__":
    main()
