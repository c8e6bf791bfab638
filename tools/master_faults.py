"""Sends faults through the closed loop, to users who smooth and lose three alert copies of four.

    python -m tools.master_faults [clock] [code] [deformation] [ionosphere] [--stations 12|38]

For each fault it prints the longest time for which any user's range error stayed beyond 5.33 σ_flt,
or 5.33 σ_UIRE. The limit is 5.2 s. Under a deformation every user gets the error of the worst
receiver that the standard allows. Half of those threats are drawn at random, and half are the
faintest of those that can pass a bound. Exits 1 if a limit is missed, or nothing was tested.
"""

import argparse
import os
import sys
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from collections.abc import Mapping

import numpy as np

from monitor.gnss.records import Band
from monitor.monitors.master.decisions import FAULTS
from monitor.monitors.master.results import Ruling
from monitor.settings import K_VERTICAL, MasterSettings, SqmSettings
from monitor.signal.deformation.peak import Deformation
from monitor.signal.deformation.threat_space import L1_THREATS, L1_USERS, described, model_of
from monitor.studies.deformation import Sweep
from tools import master_rig as rig
from tools.benchmarks.harness import scratch

LIMIT_S = 5.2
#: High over the network. Each run has a fault on each, and leaves most satellites sound.
_SATS = (5, 21, 17, 2)
_KINDS = ("clock", "code", "deformation", "ionosphere")
_USERS = [*rig.NORTH_AMERICA, *rig.WORLD[100::8]]
_START_S, _DURATION_S, _SPACING_S = 200, 420, 10


class Case(NamedTuple):
    name: str
    fault: dict[str, Any]
    #: How much more code error the users have than the reference receivers.
    user_error_m: float = 0.0
    lasts_s: int = _DURATION_S - _START_S


def range_cases() -> Iterator[Case]:
    for size_m in (3, 6, -10, 30, 300, 30_000):
        yield Case(f"clock step {size_m} m", {"kind": "clock_step", "size_m": size_m})
    for rate in (0.01, 0.03, -0.1, 0.3, 1, 10):
        yield Case(f"clock ramp {rate} m/s", {"kind": "clock_ramp", "rate_m_s": rate})
    for axis, size_m in [("radial", 10), ("along", 20), ("along", 50), ("along", 500)] + [
        ("across", each) for each in (30, 60, 100, 5000)
    ]:
        yield Case(f"orbit {size_m} m {axis}", {"kind": "ephemeris_error", f"{axis}_m": size_m})


def code_cases() -> Iterator[Case]:
    """Each ramp runs until it has reached 6 m."""
    for size_m, band in product((1, 2, 3, 4.5, -6, 10), ("L1", "L2")):
        fault = {"kind": "code_bias", "signals": band, "size_m": size_m}
        yield Case(f"{band} code step {size_m} m", fault)
    for rate, band in product((0.1, -0.05, 0.02, 0.01, -0.005, 0.002), ("L1", "L2")):
        fault = {"kind": "code_carrier_divergence", "signals": band, "rate_m_s": rate}
        yield Case(f"{band} code ramp {rate} m/s", fault, lasts_s=max(round(6 / abs(rate)), 220))


def standing_code_cases() -> Iterator[Case]:
    """These are there before the first epoch, so no code moves against its carrier."""
    for size_m, band in product((1, 2, -3, 4.5, 10), ("L1", "L2")):
        fault = {"kind": "code_bias", "signals": band, "size_m": size_m, "start_s": 0}
        yield Case(f"{band} code bias {size_m} m from the start", fault, lasts_s=100)


def _fault_of(threat: Deformation) -> dict[str, Any]:
    fault: dict[str, Any] = {"kind": f"deformation_{model_of(threat).lower()}"}
    if threat.lag_ns:
        fault["lag_ns"] = float(threat.lag_ns)
    for frequency_mhz, damping in threat.ringing:
        fault |= {"frequency_mhz": float(frequency_mhz), "damping_mneper_s": float(damping)}
    return fault


def deformation_cases(count: int) -> Iterator[Case]:
    sweep = Sweep(Band.L1, L1_THREATS, SqmSettings())
    errors_m = sweep.errors(L1_USERS).largest_m
    harmful = np.flatnonzero(errors_m > K_VERTICAL * MasterSettings().floor_m)
    hardest = harmful[np.argsort(sweep.sure_shares(0)[harmful])[: count // 2]]
    others = np.setdiff1d(np.flatnonzero(errors_m > 0.1), hardest)
    for n in [*hardest, *np.random.default_rng(0).choice(others, count - len(hardest), False)]:
        threat, error_m = sweep.threats[n], float(errors_m[n])
        yield Case(f"{described(threat)}; user {error_m:.1f} m", _fault_of(threat), error_m)


def report(
    cases: Sequence[Case], stations: Sequence[str], calibration: Mapping[str, Any] | None = None
) -> Iterator[bool]:
    """With the settings of a calibration, the receivers have taps."""
    starts_s = {sat: _START_S + _SPACING_S * n for n, sat in enumerate(_SATS)}
    for first in range(0, len(cases), len(_SATS)):
        own = dict(zip(_SATS, cases[first:], strict=False))
        faults = [{"satellites": s, "start_s": starts_s[s]} | c.fault for s, c in own.items()]
        network = {"stations": list(stations), "receivers": 1}
        duration_s = _START_S + max(case.lasts_s for case in own.values())
        run = rig.closed_loop(
            rig.simulation(
                network=network, duration_s=duration_s, faults=faults, taps=bool(calibration)
            ),
            calibration,
        )
        extra = {sat: (starts_s[sat], case.user_error_m) for sat, case in own.items()}
        errors = rig.user_errors(run, _USERS, code_faults=extra)
        for (sat, case), fault in zip(own.items(), faults, strict=True):
            told = [
                f"{each.detail} at {run.since_s(each.time_ns) - fault['start_s']:.0f} s"
                for each in run.events
                if each.kind == "master_alert" and each.sat == sat
            ]
            yield _print(case.name, errors, errors.sat == sat, "; ".join(told[:2]))
        rows = run.master.decided
        withdrawn = np.isin(rows.ruling, [*FAULTS, Ruling.CORRECTIONS_STALE])
        others = sorted(set(rows.sat[withdrawn].tolist()) - set(own))
        blamed = sorted({each.sat for each in run.events if each.kind == "udre_bound_failed"})
        notes = f"withdrawn: {others or 'none'}; received UDRE blamed for: {blamed or 'none'}"
        yield _print("  the other satellites", errors, ~np.isin(errors.sat, list(own)), notes)


def _print(name: str, errors: rig.UserErrors, at: Any, notes: str) -> bool:
    own = rig.UserErrors(*(each[at] for each in errors))
    longest_s, largest = own.longest_unbounded_s(), own.ratio.max(initial=0)
    verdict = "EMPTY" if not len(errors.ratio) else "met" if longest_s <= LIMIT_S else "MISSED"
    print(
        f"{name:<52}{longest_s:7.2f} s  {verdict:<7}{largest:5.2f} of the bound  {notes}",
        flush=True,
    )
    return verdict == "met"


def report_ionosphere(stations: Sequence[str], only: str) -> Iterator[bool]:
    """The stream has our own grid. Users stand every 5° of latitude and 10° of longitude."""
    places = [(lat, lon) for lat in range(25, 55, 5) for lon in range(-125, -65, 10)]
    front = {"kind": "ionospheric_front", "lon_deg": -97, "heading_deg": 180, "delay_m": 20}
    front |= {"width_m": 1e5, "speed_m_s": 750}
    storm = {"kind": "ionospheric_storm", "lat_deg": 38, "lon_deg": -97}
    for name, (fault, duration_s) in {
        "quiet": (None, 900),
        "storm of 15 m, 1,000 km in radius": (storm, 1100),
        "storm of 15 m, 200 km in radius": (storm | {"radius_m": 2e5}, 1100),
        "front of 20 m that comes from the north": (front | {"lat_deg": 66}, 2400),
        "front of 20 m that appears over the users": (front | {"lat_deg": 45}, 700),
    }.items():
        if only not in name:
            continue
        faults = [fault | {"start_s": 400}] if fault else []
        network = {"stations": list(stations), "receivers": 1}
        world = rig.simulation(network=network, duration_s=duration_s, faults=faults)
        run = rig.closed_loop(world, {"master.grid": "own"})
        errors = rig.ionosphere_errors(run, places)
        beyond = errors.ratio > 1
        largest_m = np.abs(errors.error_m[beyond]).max(initial=0)
        notes = f"{beyond.sum()} of {len(beyond)} rays beyond it, with up to {largest_m:.0f} m"
        yield _print(name, errors, slice(None), notes)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=_KINDS)
    parser.add_argument("--stations", type=int, choices=(12, 38), default=38)
    parser.add_argument("--threats", type=int, default=24)
    parser.add_argument("--only", default="", help="words in the name of an ionospheric case")
    arguments = parser.parse_args()
    if unknown := set(arguments.kinds) - set(_KINDS):
        parser.error(f"{', '.join(unknown)}: expected {', '.join(_KINDS)}")
    stations = rig.DOZEN if arguments.stations == len(rig.DOZEN) else ["all"]
    met: list[bool] = []
    if "clock" in arguments.kinds:
        met += report(list(range_cases()), stations)
    if "code" in arguments.kinds:
        for case in standing_code_cases():
            met += report([case], stations)
        met += report(list(code_cases()), stations)
    if "deformation" in arguments.kinds:
        network = {"stations": list(stations), "receivers": 1}
        with scratch() as folder:
            calibration = rig.calibrated(
                rig.simulation(network=network, duration_s=900, taps=True), folder
            )
            met += report(list(deformation_cases(arguments.threats)), stations, calibration)
    if "ionosphere" in arguments.kinds:
        met += report_ionosphere(stations, arguments.only)
    return int(not (met and all(met)))


if __name__ == "__main__":
    sys.exit(main())
