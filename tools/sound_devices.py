"""Runs twenty sound devices through the bench's suite, and prints the verdicts.

python -m tools.sound_devices [--service dfmc] [--seeds N] [--scenarios REGEX]

Each device is our engine, with some of the freedoms that the rules leave. Devices with the same
declaration share a seed. Each seed takes the next scenario, and four times as many seeds as there
are scenarios, which is the default, bring every device to every scenario. The devices run in
this process, and their answers go to the checks of `hil test`.
"""

import argparse
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from firmware_specs import avionics
from hil.bench.record import Verdict
from hil.bench.suite import scenario_paths
from hil.bench.user import DeclaredUser
from hil.config.device import Device
from monitor.conformance.answers import Answers
from monitor.gnss import atmosphere
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.records import Receiver, Records
from monitor.gnss.signals import is_l1_code
from monitor.gnss.table import Floats
from monitor.sbas.messages import Messages
from tools.mutants import PreparedScenario, answers_of

_ACQUISITION_NS = 300 * SECOND_NS
_STEP_M = 30
_GEOID_M = 100
_FD_LEVEL_M = 120

#: Each declaration has its devices, and each device is a list of freedoms.
DEVICES: list[tuple[dict[str, Any], list[str]]] = [
    (
        {},
        [
            "5-hz",
            "10-hz acquires excludes names",
            "plain acquires fd",
            "high latches withholds",
            "arinc model-in-npa geoid",
        ],
    ),
    (
        {"airborne_noise": 0.15, "elevation_mask_deg": 2},
        [
            "plain names",
            "5-hz acquires latches",
            "high excludes fd",
            "10-hz geoid withholds",
            "arinc acquires excludes",
        ],
    ),
    (
        {"airborne_noise": "aad-b", "geo_ranging": False},
        [
            "acquires withholds names",
            "5-hz high model-in-npa",
            "plain excludes latches",
            "10-hz arinc fd",
            "geoid high names",
        ],
    ),
    (
        {"airborne_noise": 0.25, "elevation_mask_deg": 0},
        [
            "5-hz acquires excludes high latches fd geoid",
            "10-hz plain model-in-npa",
            "arinc withholds latches",
            "acquires high",
            "excludes names fd",
        ],
    ),
]


def _acquired_late(records: Records) -> Records:
    """It hears nothing for five minutes. The ephemerides are sent again and again."""
    on_ns = int(records.epochs.time_ns[0]) + _ACQUISITION_NS
    sets = records.ephemerides
    return replace(
        records,
        measurements=records.measurements[records.measurements.time_ns >= on_ns],
        sbas_frames=records.sbas_frames[records.sbas_frames.time_ns >= on_ns],
        ephemerides=sets.with_columns(known_ns=np.maximum(sets.known_ns, on_ns)),
    )


def _without_steps(records: Records) -> Records:
    """It drops a satellite for good from the epoch at which its range steps."""
    rows = records.measurements
    kept = np.ones(len(rows), bool)
    for sat in np.unique(rows.sat):
        own = rows[(rows.sat == sat) & is_l1_code(rows.signal, rows.sat)]
        jerk_m = abs(np.diff(own.code_m, 2)) * (own.time_ns[2:] - own.time_ns[:-2] == 2 * SECOND_NS)
        for time_ns in own.time_ns[2:][jerk_m > _STEP_M][:1]:
            kept &= (rows.sat != sat) | (rows.time_ns < time_ns)
    return replace(records, measurements=rows[kept])


def _solved(
    device: Device, records: Records, has: Sequence[str], mode: str, grid: bool = True
) -> Answers:
    def hear(messages: Messages, _: int) -> Messages:
        return messages if grid else replace(messages, iono=messages.iono[:0])

    right = atmosphere.zenith_delay_m

    def above_sea(lat_deg: Floats, height_m: Floats, day: Floats) -> Floats:
        return right(lat_deg, height_m + _GEOID_M, day)

    with ExitStack() as stack:
        if "geoid" in has:
            stack.enter_context(patch.object(atmosphere, "zenith_delay_m", above_sea))
        user = DeclaredUser(device, Receiver("device"), mode, None, hear, "plain" not in has)
        results = user.advance(records, int(records.epochs.time_ns[-1]))
    answers, used = answers_of(results), results.satellites[results.satellites.used]
    if "names" in has:
        answers.uses[np.searchsorted(answers.time_ns, used.time_ns), used.sat] = True
    return answers


def _quicker(answers: Answers, rate_hz: int) -> Answers:
    """Between two epochs it keeps its levels, and carries its position on at its last velocity."""
    row = np.arange(len(answers)).repeat(rate_hz)
    share = np.tile(np.arange(rate_hz) / rate_hz, len(answers))
    moved = {"time_ns": answers.time_ns[row] + np.rint(share * SECOND_NS).astype(np.int64)}
    for name in ("lat_deg", "lon_deg", "height_m"):
        values = getattr(answers, name)
        # A median of steps stands in for Doppler, which a change of satellites does not disturb.
        steps = np.median([np.roll(np.diff(values, prepend=np.nan), n) for n in range(5)], axis=0)
        moved[name] = values[row] + share * steps[row]
    return answers[row].with_columns(**moved)


def answers_with(has: Sequence[str], scenario: PreparedScenario) -> Answers:
    records, device, declared = scenario.records, scenario.device, scenario.staged[0].checks
    records = _acquired_late(records) if "acquires" in has else records
    records = _without_steps(records) if "excludes" in has else records
    answers = _solved(device, records, has, "auto")
    if "high" in has:
        answers = answers.with_columns(hpl_m=1.15 * answers.hpl_m, vpl_m=1.15 * answers.vpl_m)
    serves = (answers.hpl_m <= 40) & (answers.vpl_m <= 50)
    lateral = answers.lateral & ("model-in-npa" in has)
    if "withholds" in has:
        lateral |= ~serves
    if "latches" in has:
        active = answers.time_ns >= answers.time_ns[0] + (declared.from_s or 0) * SECOND_NS
        lateral |= np.logical_or.accumulate(active & ~serves)
    if lateral.any():
        npa = _solved(device, records, has, "npa", "model-in-npa" not in has)
        answers.put(lateral, npa[lateral])
    if "fd" in has:
        lost = np.isnan(answers.hpl_m)
        hpl_m = np.where(lost & np.logical_or.accumulate(~lost), _FD_LEVEL_M, answers.hpl_m)
        answers = answers.with_columns(hpl_m=hpl_m, of_either_kind=True)
    if "arinc" in has:
        for axis, step_m in (("hpl", avionics.HIL_STEP_M), ("vpl", avionics.VIL_STEP_M)):
            levels_m = np.ceil(getattr(answers, f"{axis}_m") / step_m) * step_m
            answers = answers.with_columns(**{f"{axis}_m": levels_m, f"{axis}_step_m": step_m})
    for rate_hz in (5, 10):
        answers = _quicker(answers, rate_hz) if f"{rate_hz}-hz" in has else answers
    return answers


def verdicts(paths: Sequence[Path], service: str, seeds: int) -> Iterator[tuple[str, Verdict]]:
    """Yields what was run, and its verdict."""
    for seed in range(seeds):
        lap, turn = divmod(seed, len(paths))
        declaration, devices = DEVICES[(lap + turn) % len(DEVICES)]
        device = Device.model_validate({"service": service, **declaration})
        scenario = PreparedScenario(paths[turn], device, [f"seed={seed}"])
        for freedoms in devices:
            verdict = scenario.verdict(answers_with(freedoms.split(), scenario))
            yield f"seed {seed}, {declaration}, {freedoms}", verdict


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--service", choices=("l1", "dfmc"), default="l1")
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--scenarios", default="")
    asked = parser.parse_args()
    paths = [
        p for p in scenario_paths(["all"], asked.service) if re.search(asked.scenarios, p.stem)
    ]
    if not paths:
        parser.error("no scenario matches --scenarios")
    seeds, runs, wrong = asked.seeds or len(DEVICES) * len(paths), 0, 0
    for label, verdict in verdicts(paths, asked.service, seeds):
        runs, wrong = runs + 1, wrong + (not verdict)
        print(f"{label}: {verdict}", flush=True)
    print(f"{runs - wrong} of {runs} runs passed, with {seeds} seeds.")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
