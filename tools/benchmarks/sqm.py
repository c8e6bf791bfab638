"""114 receivers × 12 satellites × 2 signals, from bytes to verdict. Goal: under 100 ms an epoch.

    python -m tools.benchmarks.sqm [--seconds 120] [--step 1]

Each second, each receiver's G-III bytes (measurements, nine taps on L1 and L5, SBAS frames) go
through the core of `hil run`: decoding, the user's solution, every monitor, and the result files.
The time is CPU time on one thread, once the filters are warm.
"""

import argparse
import os

from monitor.monitors.signal_quality.verdicts import QualitySamples

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from drivers.detect import AutoDecoder
from drivers.recording import Arrival
from drivers.vendors.stream import DecoderBank
from firmware_specs.profile import builtin_profile
from hil.config.settings import Settings
from hil.config.setup import Setup, SourceSetup
from hil.garbage import short_collections
from hil.run.core import Core
from hil.simulator.formats import Streams, format_named
from hil.simulator.simulation import Simulation
from monitor.gnss.gpstime import SECOND_NS
from monitor.monitors.signal_quality.monitor import SignalQuality
from monitor.results import Results
from tools.benchmarks.harness import scratch
from tools.sqm_nominal import scenario

GOAL_MS = 100
_WARM_S = 60


def setup_of(simulation: Simulation, settings: Settings) -> Setup:
    profile = builtin_profile("simulated-g3")
    sources = (
        SourceSetup(name=each.name, url="simulated", receiver=index, profile=profile)
        for index, each in enumerate(simulation.receivers)
    )
    return Setup(settings=settings, receivers=tuple(simulation.receivers), sources=tuple(sources))


def arrivals(simulation: Simulation, step_s: int) -> Iterator[list[Arrival]]:
    """For each step, the bytes of each receiver."""
    streams = Streams(simulation, format_named("g3"), range(len(simulation.receivers)))
    for block in simulation.blocks(30):
        by_step: defaultdict[int, dict[int, bytes]] = defaultdict(dict)
        for source, pieces in enumerate(streams.pieces(block)):
            for time_ns, data in pieces:
                held = by_step[time_ns // SECOND_NS // step_s]
                held[source] = held.get(source, b"") + (data or b"")
        for _, held in sorted(by_step.items()):
            yield [Arrival(0, source, data) for source, data in held.items()]


class Count:
    peaks = epochs = 0

    def add(self, results: Results) -> None:
        self.epochs += len(results.epochs)
        self.peaks += sum(len(s.slot) for _, s in results.table(QualitySamples) if s.peak.size)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=120)
    parser.add_argument("--step", type=int, default=1, choices=(1, 10, 30), help="seconds a read")
    given = parser.parse_args()
    simulation = Simulation(scenario([f"duration_s={given.seconds}"]))
    steps, count, spent_s = list(arrivals(simulation, given.step)), Count(), []
    monitor_s, advance = [0.0], SignalQuality.advance

    def timed(*arguments: object) -> object:
        start_s = time.process_time()
        outcome = advance(*arguments)  # type: ignore[arg-type]
        monitor_s[0] += time.process_time() - start_s
        return outcome

    SignalQuality.advance = timed  # type: ignore[method-assign,assignment]
    profile = builtin_profile("simulated-g3")
    banks: list[DecoderBank] = []
    decoders = [AutoDecoder(None, profile, banks=banks) for _ in simulation.receivers]
    with (
        scratch() as out,
        closing(Core(setup_of(simulation, Settings()), out, sinks=[count])) as core,
        short_collections(),
    ):
        for entries in steps:
            start_s, monitor_s[0] = time.process_time(), 0
            core.take_all(entries)
            core.flush()
            whole_s, start_s = time.process_time() - start_s, time.process_time()
            given: dict[AutoDecoder, dict[int, bytes]] = {decoder: {} for decoder in decoders}
            for index, entry in enumerate(entries):
                if (decoder := decoders[entry.source]).is_settled:
                    given[decoder][index] = entry.data
                else:
                    decoder.feed(entry.data)
            list(AutoDecoder.feed_together(given))
            spent_s.append((whole_s, time.process_time() - start_s, monitor_s[0]))

    warm_ms = 1000 / given.step * np.array(spent_s[_WARM_S // given.step :])
    whole_ms, decoding_ms, monitor_ms = np.median(warm_ms, axis=0)
    print(f"{len(simulation.receivers)} receivers, {count.peaks / count.epochs:.1f} peaks each")
    print(f"decoders (timed apart)          {decoding_ms:6.1f} ms")
    print(f"signal quality and coherence    {monitor_ms:6.1f} ms")
    print(f"time gates, levels, the rest    {whole_ms - decoding_ms - monitor_ms:6.1f} ms")
    print(f"in all {whole_ms:.1f} ms an epoch, at most {warm_ms[:, 0].max():.1f}; goal {GOAL_MS}")


if __name__ == "__main__":
    main()
