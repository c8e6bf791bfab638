"""Compare replays with ESA's gLAB on the shared cases, and name the cause of each difference.

Run as `python -m tools.compare_glab [CASES_FOLDER]`. Exits 1 if a scored epoch differs in any way
but a higher level of ours.
"""

import csv
import json
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hil

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared/cases/sbas-l1"
HIGHER = "a higher level"


class Difference(NamedTuple):
    tow_s: int
    scored: bool
    kind: str  # how our result stands to the reference's
    cause: str


class Comparison(NamedTuple):
    scored_epochs: int
    largest_gap_m: float  # between levels, over the scored epochs that agree
    differences: list[Difference]


def load_cases(folder: Path) -> list[dict[str, Any]]:
    return json.loads((folder / "cases.json").read_text())


def replay_case(folder: Path, case: dict[str, Any]) -> hil.Run:
    settings = {
        "user.mode": case["mode"],
        "user.geo_ranging": case["geo_ranging"],
        "user.smoothing_startup": "ignore",
        "sbas.mt0": "as-mt2" if case["mt0_as_mt2"] else "stop",
    }
    files = [folder / name for name in case["inputs"]]
    return hil.replay(files, position=case["position"], geo=case["geo"], settings=settings)


def is_scored(case: dict[str, Any], tow_s: int) -> bool:
    return not any(first <= tow_s <= last for first, last in case["unscored_tow"])


def prn_of(name: str) -> int:
    return int(name[1:]) + 100 * name.startswith("S")


def compare(folder: Path, case: dict[str, Any], run: hil.Run) -> Comparison:
    with (folder / case["levels"]).open() as stream:
        reference = {int(row["tow_s"]): row for row in csv.DictReader(stream)}
    reasons: dict[int, dict[int, str]] = defaultdict(dict)
    for tow_s, sat, reason in zip(
        *(run.satellites[name].tolist() for name in ("tow_s", "sat", "reason")), strict=True
    ):
        reasons[round(tow_s)][prn_of(sat)] = reason
    ours = {round(tow_s): row for row, tow_s in enumerate(run.epochs["tow_s"].tolist())}
    names = ["hpl_m", "vpl_m"] if case["mode"] == "pa" else ["hpl_m"]

    differences, scored_epochs, largest_gap_m = [], 0, 0.0
    for tow_s in sorted(ours.keys() | reference.keys()):
        row, theirs, scored = ours.get(tow_s), reference.get(tow_s), is_scored(case, tow_s)
        solved = row is not None and run.epochs["n_used"][row] > 0
        scored_epochs += scored and (solved or theirs is not None)
        if not solved:
            if theirs:
                cause = "no epoch" if row is None else str(run.epochs["reason"][row])
                differences.append(Difference(tow_s, scored, "no solution of ours", cause))
            continue
        if not theirs:
            differences.append(Difference(tow_s, scored, "A SOLUTION OF OURS ONLY", ""))
            continue
        levels_m = np.array([float(theirs[name]) for name in names])
        gaps_m = np.array([run.epochs[name][row] for name in names]) - levels_m
        beyond = ~(np.abs(gaps_m) <= np.maximum(0.01, 1e-4 * levels_m))
        cause = _satellite_cause(reasons[tow_s], set(map(int, theirs["prns_used"].split())))
        if cause or beyond.any():
            kind = HIGHER if (gaps_m[beyond] > 0).all() else "A LOWER LEVEL"
            differences.append(Difference(tow_s, scored, kind, cause or "the same satellites"))
        elif scored:
            largest_gap_m = max(largest_gap_m, float(np.abs(gaps_m).max()))
    return Comparison(scored_epochs, largest_gap_m, differences)


def _satellite_cause(reasons: dict[int, str], theirs: set[int]) -> str:
    used = {prn for prn, reason in reasons.items() if not reason}
    causes = {reasons.get(prn, "not in view") for prn in theirs - used}
    return ", ".join(sorted(causes | {f"we also use PRN {prn}" for prn in used - theirs}))


def main() -> int:
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT_FOLDER
    differs = False
    for case in load_cases(folder):
        result = compare(folder, case, replay_case(folder, case))
        agreed = result.scored_epochs - sum(each.scored for each in result.differences)
        differs |= any(each.scored and each.kind != HIGHER for each in result.differences)
        print(
            f"{case['name']}: {agreed} of {result.scored_epochs} scored epochs agree, "
            f"within {1000 * result.largest_gap_m:.1f} mm"
        )
        spells: list[list[Difference]] = []
        for each in result.differences:
            if spells and spells[-1][-1] == each._replace(tow_s=each.tow_s - 1):
                spells[-1].append(each)
            else:
                spells.append([each])
        for first, *rest in spells:
            scoring = "SCORED" if first.scored else "unscored"
            span = f"{first.tow_s}-{first.tow_s + len(rest)}"
            print(f"    {span} {scoring}: {first.kind}: {first.cause}")
    return int(differs)


if __name__ == "__main__":
    sys.exit(main())
