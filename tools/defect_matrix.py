"""Runs every defect of the reference device against every built-in scenario, and prints a table.

python -m tools.defect_matrix [DEFECT...]
"""

import sys
from collections import defaultdict

from hil.bench.campaign import Campaign, run
from hil.bench.device.defects import DEFECTS
from hil.bench.suite import suite_names

#: Long steps change no verdict, and save most of the time.
_QUICK = {"step_s": 300, "timeout_s": 3}
#: Defects of the link show in any scenario, and each run of them waits for a time-out.
_OF_THE_LINK = ("silent", "garbage", "disconnect", "utc-time")
_LISTED = 6


def row(label: str, dut: str, scenarios: list[str], **device: str) -> str:
    caught: dict[str, list[str]] = defaultdict(list)
    for judgement in run(Campaign(dut, scenarios, device_values=_QUICK | device)):
        verdict = judgement.verdict
        if verdict.error:
            caught[f"error, {verdict.error.split(':')[0].lower()}"].append(verdict.name)
        elif not verdict.passed:
            first = verdict.objections[0]
            caught[first.check + ", inconclusive" * (first.status != "fail")].append(verdict.name)
    cells = [
        f"*{check}*: " + (", ".join(names) if len(names) <= _LISTED else f"{len(names)} scenarios")
        for check, names in caught.items()
    ]
    count = f"{sum(map(len, caught.values()))} of {len(scenarios)}"
    return f"| {label} | {count} | {'; '.join(cells)} |"


def main(defects: list[str]) -> None:
    print("| Device | Not passed | The first objection, and where |\n|---|---|---|")
    for noise in () if defects else ("aad-a", "aad-b"):
        print(row(f"sound, {noise}", "reference", suite_names(), airborne_noise=noise), flush=True)
    for name in defects or DEFECTS:
        scenarios = ["nominal-approach"] if name in _OF_THE_LINK else suite_names()
        label = f"`{name}`: {DEFECTS[name].meaning}"
        print(row(label, f"reference:{name}", scenarios), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
