"""Samples as a source of records, for the signal quality monitor."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from drivers.decoder import Tally
from drivers.samples.correlation import ASSUMED_START_NS
from drivers.samples.source import SampleSource
from monitor import gpstime
from monitor.correlator.bank import Loss, Outcome
from monitor.correlator.channel import Reading
from monitor.deformation.multicorrelator import TAPS
from monitor.records import Records, Taps
from monitor.signals import sat_name

#: The monitor expects the noise of a whole interval, so a much shorter sum is left out.
_LEAST_SHARE = 0.5


def describe_loss(loss: Loss) -> str:
    cause = "the samples break off or slip" if loss.is_break else "the signal faded or jumped"
    sats = " ".join(map(sat_name, loss.sats))
    return f"loss of lock at {loss.time_s:.2f} s, as {cause}: {loss.modulation.name} of {sats}"


class TapMaker:
    """Gives each reading the GPS time at which its interval ends."""

    def __init__(self, source: SampleSource) -> None:
        self._source = source
        self._has_given = False

    def records(self, outcomes: Sequence[Outcome]) -> Records:
        correlation = self._source.correlation
        readings = [each for each in outcomes if isinstance(each, Reading)]
        least_s = _LEAST_SHARE * correlation.integration_s
        kept = [r for r in readings if not r.lock_lost and r.end_s - r.start_s >= least_s]
        if self._source.has_ended and not (kept or self._has_given):
            # A short capture still shows its peaks, though no filter will settle on them.
            kept = list({(r.interval, r.modulation, r.sat): r for r in reversed(readings)}.values())
            kept.reverse()
        if not kept:
            return Records()
        if not self._has_given:
            self._has_given = True
            self._note_time()
        ends_ns = [r.interval * gpstime.nanoseconds(correlation.integration_s) for r in kept]
        sums = np.concatenate([each.taps for each in kept])
        taps = Taps(
            time_ns=correlation.interval_origin_ns + np.repeat(ends_ns, TAPS),
            sat=np.repeat([each.sat for each in kept], TAPS),
            signal=np.repeat([each.modulation.signal for each in kept], TAPS),
            offset_s=np.concatenate([each.modulation.offsets_ns for each in kept]) / 1e9,
            in_phase=sums.real,
            quadrature=sums.imag,
        )
        return Records(taps=taps)

    def _note_time(self) -> None:
        if self._source.correlation.start_ns is None:
            self._source.tally.note(
                "The samples carry no time, so the first is put at "
                f"{gpstime.describe(ASSUMED_START_NS)} GPS time. To use them beside other input, "
                "add start=UTC to the query."
            )


class SampleFile:
    """Like an `InputFile`, for samples. Losses of lock go into the tally."""

    def __init__(self, text: str | Path) -> None:
        self._text = self.name = str(text)
        self.tally = Tally()
        self.sha256 = ""
        self.size_bytes = 0

    def __iter__(self) -> Iterator[Records]:
        with SampleSource(self._text) as source:
            self.tally, maker = source.tally, TapMaker(source)
            while not source.has_ended:
                outcomes = source.read(timeout_s=1.0)
                for loss in (each for each in outcomes if isinstance(each, Loss)):
                    self.tally.skip(
                        "taps at a loss of lock", f"{loss.time_s:.2f} s", len(loss.sats)
                    )
                if records := maker.records(outcomes):
                    yield records
            if source.file:
                self.sha256, self.size_bytes = source.file.sha256, source.file.size_bytes
