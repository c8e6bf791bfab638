"""Bytes of samples through the correlator, to readings in order of time. No I/O."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace

from drivers.decoder import InputError, Tally
from drivers.samples.description import Description, now_ns
from drivers.samples.planning import make_plans
from drivers.samples.unpackers import unpacker_for
from monitor import gpstime
from monitor.correlator.bank import SHORTEST_S, Bank, Loss, Outcome
from monitor.correlator.channel import Reading

#: Where samples without a time are put: the start of GPS week 2048.
ASSUMED_START_NS = 2 * gpstime.ERA_WEEKS * gpstime.WEEK_NS


class Correlation:
    """Times in what it gives count from the first sample, skipped or not."""

    def __init__(
        self, described: Description, centre_hz: float | None, workers: Executor, tally: Tally
    ) -> None:
        self._plans, self._is_guessing = make_plans(described, centre_hz)
        self._described, self._workers, self._tally = described, workers, tally
        assert described.dtype
        bands = list(dict.fromkeys(plan.modulation.band for plan in self._plans))
        self._unpacker = unpacker_for(described.dtype, bands, tally)
        self._rate_hz = self._plans[0].rate_hz
        #: The GPS time of the first sample, where it is known.
        self.start_ns = described.start_ns
        self.skip_s, self.integration_s = described.skip_s, described.integration_s
        self._banks: list[Bank] = []
        self._held: list[Outcome] = []
        self._first_used = round(described.skip_s * self._rate_hz)
        self._samples = self._readings = 0
        self._has_started = False

    @property
    def time_s(self) -> float:
        """How far the samples have come."""
        return self._samples / self._rate_hz

    @property
    def has_signals(self) -> bool:
        return any(bank.law is not None for bank in self._banks)

    @property
    def interval_origin_ns(self) -> int:
        """The GPS time at which interval 0 ends: a whole number of intervals, so seconds agree."""
        start_ns = ASSUMED_START_NS if self.start_ns is None else self.start_ns
        return start_ns - start_ns % int(gpstime.nanoseconds(self._described.integration_s))

    def feed(self, piece: bytes | int, until_s: float = math.inf) -> list[Outcome]:
        """A number stands for so many missing samples. Those from `until_s` on are left out."""
        self._start()
        if isinstance(piece, int):
            self._tally.skip("samples that were lost", f"{self.time_s:.3f} s", piece)
            self._samples += piece
            for bank in self._banks * (self._samples > self._first_used):
                self._held += bank.resume_at(self.time_s)
            return self._release()
        by_band = self._unpacker.feed(piece)
        count = len(next(iter(by_band.values())))
        count = max(round(min(count, until_s * self._rate_hz - self._samples)), 0)
        wanted = slice(max(self._first_used - self._samples, 0), count)
        self._samples += count
        for bank in self._each_bank():
            if len(samples := by_band[bank.plan.modulation.band][wanted]):
                self._held += bank.feed(samples)
        return self._release()

    def finish(self) -> list[Outcome]:
        """Raises `InputError` if there has not been one reading."""
        self._unpacker.finish()
        for bank in self._each_bank():
            self._held += bank.finish()
        outcomes = self._release(math.inf)
        if not self._readings:
            raise InputError(self._why_nothing())
        return outcomes

    def _start(self) -> None:
        if self._has_started:
            return
        self._has_started = True
        if self._described.starts_now:
            self.start_ns = now_ns()
        lead_s = 0.0 if self.start_ns is None else (self.start_ns - self.interval_origin_ns) / 1e9
        for plan in self._plans:
            self._banks.append(Bank(replace(plan, first_sample_s=lead_s), self._workers))
            self._banks[-1].resume_at(self._first_used / self._rate_hz)

    def _each_bank(self) -> Iterator[Bank]:
        """While the band is a guess, the first to find signals ends the others."""
        for bank in list(self._banks):
            if bank not in self._banks:
                continue
            yield bank
            if bank.law is not None:
                self._note_findings(bank)
                if self._is_guessing:
                    band = bank.plan.modulation.band
                    self._banks = [b for b in self._banks if b.plan.modulation.band == band]

    def _note_findings(self, bank: Bank) -> None:
        assert bank.law is not None
        band = bank.plan.modulation.band
        if bank.if_hz != bank.plan.if_hz and not bank.plan.inverted:
            self._tally.note(f"{band} was found at an IF of {bank.if_hz:.0f} Hz.")
        if bank.law.mirrored and bank.plan.inverted is None:
            self._tally.note(
                f"The {band} codes drift against their carriers, so the spectrum is mirrored "
                "(as by an inverted Q). Dopplers are given with the true sign."
            )
        if error_hz := bank.law.tuning_error_hz:
            self._tally.note(
                f"The {band} Dopplers hold about {error_hz:+.0f} Hz that the codes do not share. "
                "The IF or the rate is not quite as stated."
            )

    def _release(self, settled_s: float | None = None) -> list[Outcome]:
        """An interval goes out whole, once every bank has passed it."""
        if not self._held:
            return []
        if settled_s is None:
            settled_s = min(bank.settled_s for bank in self._banks)
        due = sorted(
            (each for each in self._held if self._due_s(each) <= settled_s), key=self._order
        )
        self._held = [each for each in self._held if self._due_s(each) > settled_s]
        self._readings += sum(isinstance(each, Reading) for each in due)
        return due

    def _due_s(self, outcome: Outcome) -> float:
        if isinstance(outcome, Loss):
            return outcome.time_s
        plan = self._banks[0].plan
        return outcome.interval * plan.integration_s - plan.first_sample_s

    def _order(self, outcome: Outcome) -> tuple[float, str, int]:
        sat = outcome.sat if isinstance(outcome, Reading) else 0
        return self._due_s(outcome), outcome.modulation.name, sat

    def _why_nothing(self) -> str:
        length_s = max(self._samples - self._first_used, 0) / self._rate_hz
        reading = f"as {self._described.dtype} at {self._rate_hz / 1e6:g} Msps"
        if length_s < SHORTEST_S:
            after = f" after the {self._described.skip_s:g} s skipped" * bool(self._first_used)
            return (
                f"too short: read {reading}, it has {1000 * length_s:.3g} ms of samples{after}. "
                f"At least {1000 * SHORTEST_S:g} ms are needed."
            )
        if self.has_signals:
            return "signals were found, but none held its lock for 40 ms. Samples are being lost."
        plan = self._plans[0]
        names = " or ".join(each.modulation.name for each in self._plans)
        return (
            f"no satellite found on {names} in {length_s:.3g} s, read {reading} with an IF of "
            f"{plan.if_hz:.0f} Hz. Either it holds only noise (check the antenna and its power), "
            "or the type, the rate or the IF is wrong. For an oscillator that is off by more "
            f"than 2 ppm, raise --max-doppler from {plan.max_doppler_hz:.0f} Hz."
        )
