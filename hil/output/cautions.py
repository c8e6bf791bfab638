"""Warnings of what a run's levels rest on, or lack, although no rule stopped them."""

from collections.abc import Iterator, Mapping

from monitor import assumptions, gpstime
from monitor.intake import CONFLICTING_EPOCHS
from monitor.results import Results
from monitor.signals import sat_name

#: With fewer rows than this, unsmoothed ones may only mean that the run has just begun.
_ENOUGH_ROWS = 200


class Cautions:
    def __init__(self) -> None:
        self._unscaled_ns: int | None = None
        self._unplaced: set[int] = set()
        self._measured = self._unsmoothed = 0

    def add(self, results: Results) -> None:
        for event in results.events:
            if event.kind == assumptions.NO_EPHEMERIS:
                self._unplaced.add(event.sat)
            elif event.kind == assumptions.DELTA_UDRE_ASSUMED and self._unscaled_ns is None:
                self._unscaled_ns = event.time_ns
        age_s = results.satellites.smoothing_s
        self._measured += int((age_s >= 0).sum())
        self._unsmoothed += int((age_s == 0).sum())

    def warnings(self, dropped: Mapping[str, int]) -> Iterator[str]:
        if self._unscaled_ns is not None:
            yield (
                f"Precision approach began at {gpstime.describe(self._unscaled_ns)}, before any "
                "MT27 or MT28 had come, with δUDRE taken as 1. If the GEO sends them, the levels "
                "were too small until then (delta_udre_source_mt is 0): add earlier messages."
            )
        if self._unplaced:
            yield (
                f"The SBAS corrected {', '.join(map(sat_name, sorted(self._unplaced)))} at times "
                "when no ephemeris was held. If in view, the ideal user lacked them: add a "
                "navigation file of all satellites."
            )
        if self._measured >= _ENOUGH_ROWS and 2 * self._unsmoothed > self._measured:
            yield (
                "Most pseudoranges could not be smoothed, so σ_air is not that of a converged "
                "filter. Check that the L1 carrier is logged, and that it grows with the range."
            )
        if count := dropped.get(CONFLICTING_EPOCHS):
            yield (
                f"{count} epochs came twice with different measurements, and were left without "
                "any (reason no_measurements). A time tag is wrong, or two receivers are mixed."
            )
