"""The signal quality monitor on a fault-free simulated network.

    python -m tools.sqm_nominal [--hours 6]        with two families and multipath: any alert?
    python -m tools.sqm_nominal --bare --hours 1   with neither: are the metrics unit normal?

Exits with 1 after an alert, if nothing was monitored, or if the bare metrics' spread is more than
5% from what the thresholds assume.
"""

import argparse
import math
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hil.config.documents import Document
from hil.config.settings import apply_pairs
from hil.simulator.scenario import ScenarioFile, checked
from hil.simulator.simulation import Simulation
from monitor.gnss.ephemeris import EphemerisStore
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.signals import is_gps
from monitor.intake import Intake
from monitor.monitors.signal_quality.monitor import QualityResults, SignalQuality
from monitor.monitors.signal_quality.verdicts import (
    CAUSE_LABELS,
    METRICS_OF,
    TRIP_EVENTS,
    QualityTest,
)
from monitor.results import SatelliteResults
from monitor.settings import SqmSettings

NETWORK = """
version: 1
network: {stations: all, receivers: 3}
signals: [L1, L5]
sbas: {geos: [131, 133, 135]}
taps: {}
"""
#: No floors, and the simulator's own C/N0 on L1. Its L5 is 2 dB stronger.
BARE = SqmSettings(
    horizon_cn0_dbhz=37,
    zenith_cn0_dbhz=50,
    l1_floor_divisor=1e6,
    l5_floor_divisor=1e6,
    floor_scale=0,
    multipath_scale=0,
)
L5_GAIN = 10 ** (2 / 20)


def scenario(pairs: list[str], text: str = NETWORK) -> ScenarioFile:
    document = Document.parse(text.encode(), "scenario")
    apply_pairs(document, pairs)
    return checked(document, Path())


def outcomes(pairs: list[str], settings: SqmSettings) -> Iterator[QualityResults]:
    simulation = Simulation(scenario(pairs))
    monitor, intake, gps = SignalQuality(settings, simulation.receivers), Intake(), EphemerisStore()
    for block in simulation.blocks(max(1200 // len(simulation.receivers), 1)):
        until_ns = int(block.records.epochs.time_ns[-1])
        records = intake.admit(block.records, until_ns)
        gps.receive(records.ephemerides, records.klobuchar)
        yield monitor.advance(records, SatelliteResults(), gps, until_ns)
        gps.forget_before(until_ns - SECOND_NS)


def bare_sigmas(pairs: list[str]) -> dict[QualityTest, np.ndarray]:
    """Every GPS metric, in the sigmas that its threshold assumes."""
    found = outcomes(["taps.nominal_deformations=false", "taps.multipath=false", *pairs], BARE)
    ratios = np.concatenate([v.metrics[is_gps(v.sat)] for v, _, _ in found]) * BARE.k_ffd
    by_check = {QualityTest.L1: ratios[:, METRICS_OF[QualityTest.L1]]}
    by_check[QualityTest.L5] = ratios[:, METRICS_OF[QualityTest.L5]] * L5_GAIN
    return {check: each[np.isfinite(each)] for check, each in by_check.items()}


def _distribution(pairs: list[str]) -> bool:
    spreads = []
    for check, sigmas in bare_sigmas(pairs).items():
        spreads.append(float(np.sqrt(np.mean(sigmas**2))))
        print(f"{check.name}: {len(sigmas):,} values, rms {spreads[-1]:.3f}")
        for k in (1, 2, 3, 4):
            rate, normal = np.mean(np.abs(sigmas) > k), math.erfc(k / math.sqrt(2))
            print(f"  above {k}: {rate:.5f}, normal {normal:.5f}")
    return all(abs(spread - 1) < 0.05 for spread in spreads)


def _alerts(pairs: list[str]) -> bool:
    largest, causes, trips, seconds = np.zeros(len(QualityTest)), Counter[str](), 0, 0
    for verdicts, events, _ in outcomes(pairs, SqmSettings()):
        largest = np.fmax(largest, np.fmax.reduce(verdicts.tests))
        causes.update(CAUSE_LABELS[verdicts.cause].tolist())
        trips += sum(event.kind in TRIP_EVENTS for event in events)
        before, seconds = seconds, seconds + len(np.unique(verdicts.time_ns))
        if seconds // 1800 > before // 1800:
            print(f"{seconds} s: {trips} alerts, largest tests {largest.round(2)}", flush=True)
    print(f"{seconds} s: {trips} alerts. Largest tests by check: {largest.round(3)}")
    print("Satellite-seconds:", {cause or "monitored": n for cause, n in causes.most_common()})
    return not trips and causes[""] > 0


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--hours", type=float, default=6)
    parser.add_argument("--bare", action="store_true")
    parser.add_argument("--set", action="append", default=[], help="a key=value of the scenario")
    arguments = parser.parse_args()
    pairs = [f"duration_s={round(arguments.hours * 3600)}", *arguments.set]
    passed = _distribution(pairs) if arguments.bare else _alerts(pairs)
    print(f"{time.process_time():.0f} s of CPU")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
