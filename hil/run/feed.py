"""Holds one live source's records, from the arrival of its bytes until their epochs close."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from drivers.decoder import LOST_ON_LINK, InputError
from drivers.detect import AutoDecoder
from hil.config.setup import SourceSetup
from hil.output.counts import Contents, warnings_of
from hil.output.wording import counted
from hil.run.parcels import MEASURED, NOTHING, Backlog, Parcel, Rows, keep, parcel_of, records_of
from hil.run.time_gates import LEAP_NS, SourceTime, StampFault, StampFinding
from monitor.gnss import gpstime
from monitor.gnss.gpstime import LONG_AGO_NS

if TYPE_CHECKING:
    from drivers.vendors.stream import DecoderBank


#: Measurements have stopped once the source's other data is this far past the one that is due.
_STOPPED_NS = 30 * gpstime.SECOND_NS


class SourceInterruptions:
    def __init__(self) -> None:
        self.is_silent = False
        self._ended_silences = 0
        self._link_losses = 0
        self._last_link_loss = self._full_line = ""

    def note(self, kind: str, detail: str, has_begun: bool) -> None:
        """The wait for a source's first data is no outage."""
        if kind == "source_silent":
            self.is_silent = has_begun
        elif kind == "source_resumed":
            self.end_silence()
        elif kind in ("link_lost", "link_loss"):
            self._link_losses += 1
            self._last_link_loss = detail
        elif kind == "line_full":
            self._full_line = detail

    def end_silence(self) -> None:
        self._ended_silences += self.is_silent
        self.is_silent = False

    def warnings(self) -> Iterator[str]:
        if self._ended_silences:
            yield f"it fell silent and came back, {counted(self._ended_silences, 'time')}"
        if self._full_line:
            yield self._full_line.removesuffix(".")
        if self._link_losses:
            times = counted(self._link_losses, "time")
            yield f"its link failed {times}; the last: {self._last_link_loss}"


_LINK_TROUBLE = ("link_lost", "link_loss", "line_full", "queue_overflow")


class SourceEvent(NamedTuple):
    kind: str
    detail: str


class Feed:
    def __init__(
        self, source: SourceSetup, reference_week: int | None, banks: "list[DecoderBank]"
    ) -> None:
        self.source = source
        #: What the source has given, up to the last call of `settle`.
        self.contents = Contents()
        self.backlog = Backlog()
        self.size_bytes = 0
        #: What was not used, by cause.
        self.dropped: Counter[str] = Counter()
        #: The core takes these events away, and reports them.
        self.remarks: list[SourceEvent] = []
        #: It also takes the moments after which data was lost on the way to us, or left out by us.
        self.outages_ns: list[int] = []
        #: It also takes the time to which the source has come back after a false leap.
        self.returned_to_ns: int | None = None
        self.has_ended = False
        #: Why nothing can be read from it, if that is so.
        self.refusal = ""
        #: Whether its measurements are used, and so must be waited for.
        self.measures = source.receiver is not None
        self._new_decoder = partial(
            AutoDecoder, reference_week, source.profile, banks=banks, near_ns=source.near_ns
        )
        self.decoder = self._new_decoder()
        self._digest = hashlib.sha256()
        self._stamps = SourceTime(self._report)
        self._own_number: int | None = None
        self._uncounted: list[Parcel] = []
        self._link_failed = False
        self._outages = SourceInterruptions()
        #: Kinds of trouble that have been told and still last.
        self._troubles: set[str] = set()

    @property
    def latest_ns(self) -> int:
        return self._stamps.latest_ns

    @property
    def passed_ns(self) -> int:
        return self._stamps.passed_ns(self.measures)

    @property
    def period_ns(self) -> int:
        return self._stamps.main_gate.period_ns

    @property
    def progress(self) -> int:
        """Changes while its time moves on. Frames do not make up for measurements that stop."""
        return self._stamps.main_gate.last_ns - LONG_AGO_NS

    @property
    def leap_ns(self) -> int:
        return self._stamps.leap_ns

    @property
    def is_behind(self) -> bool:
        return self._stamps.main_gate.is_behind

    @property
    def stoppage(self) -> str:
        """Says why a source that had begun is no longer monitored, or nothing while it is."""
        if not self.progress:
            return ""
        since = gpstime.describe(max(self._stamps.main_gate.last_ns, 0))
        if self.is_behind:
            return (
                f"its time ran backwards, and it is unused until it passes {since}. "
                "If it was restarted, start a new run"
            )
        if self._stamps.main_gate.is_frozen:
            return f"its time stood still at {since}, and nothing later was monitored"
        if self._outages.is_silent:
            return f"it fell silent after {since}, and nothing later was monitored"
        # Data that comes faster than real time never looks silent to the computer's clock.
        if self.latest_ns - self._stamps.main_gate.last_ns > self.period_ns + _STOPPED_NS:
            return f"its measurements stopped at {since}, and nothing later was monitored"
        return ""

    @property
    def next_due_ns(self) -> int | None:
        return self.backlog.waiting[0].due_ns if self.backlog.waiting else None

    def take(self, data: bytes, closed_ns: int, parcel: Parcel | None, lost: int) -> None:
        """Takes bytes. If the decoder has had them, it gave `parcel` and missed `lost` messages."""
        self.size_bytes += len(data)
        self._digest.update(data)
        if parcel is None:
            parcel, lost = self._decode(data)
        if lost:
            self._note_link_failure()
            self.remarks.append(SourceEvent("link_loss", f"{lost:,} {LOST_ON_LINK}"))
        if parcel:
            self.refusal, before_ns = "", self._stamps.main_gate.last_ns
            self._admit(parcel, closed_ns, False)
            if self._outages.is_silent and self._stamps.main_gate.last_ns != before_ns:
                self._outages.end_silence()

    def _decode(self, data: bytes) -> tuple[Parcel, int]:
        lost_before = self.decoder.tally.skipped[LOST_ON_LINK]
        try:
            records = self.decoder.feed(data)
        except InputError as error:  # perhaps only noise that looked like something: start again
            self.refusal = str(error)
            self._trouble("unreadable", str(error))
            self.decoder = self._new_decoder()
            return {}, 0
        return parcel_of(records), self.decoder.tally.skipped[LOST_ON_LINK] - lost_before

    def settle(self) -> None:
        """Brings `contents` up to date, and lets go of the tables that were decoded together."""
        if len(self._uncounted) == 1:  # as for each source of a network, each second
            for name, rows in self._uncounted[0].items():
                self.contents.add_rows(name, rows.whole, slice(rows.start, rows.stop))
        elif self._uncounted:
            self.contents.add(records_of(self._uncounted))
        self._uncounted.clear()
        self.backlog.detach()

    def end(self, closed_ns: int) -> None:
        if self.has_ended:
            return
        self.has_ended = True
        records = NOTHING
        try:
            records = self.decoder.finish() if self.size_bytes else NOTHING
        except InputError as error:
            self.refusal = self.refusal or str(error)
        self._admit(parcel_of(records), closed_ns, final=True)
        self.settle()

    def note(self, kind: str, detail: str) -> None:
        """Notes a change on the link, so that the next gap is blamed on the right cause."""
        self.settle()
        if kind in _LINK_TROUBLE:
            self._note_link_failure()
        elif kind == "source_silent" and self.contents.epochs.count:
            # A receiver that lost only the GEO would go on measuring. A serial line or UDP fails
            # without any other sign.
            self.outages_ns.append(self.latest_ns)
        self._outages.note(kind, detail, has_begun=bool(self.progress))

    def _note_link_failure(self) -> None:
        self._link_failed = True
        self.outages_ns.append(self.latest_ns)

    def _admit(self, parcel: Parcel, closed_ns: int, final: bool) -> None:
        for rows in parcel.values():
            if rows.receiver is not None and rows.receiver != self._own_number:
                self._keep_one_receiver(parcel)
                break
        self._uncounted.append(parcel.copy())
        parcel = self._stamps.gated(parcel, final)
        if self.returned_to_ns is not None and self.returned_to_ns <= closed_ns:
            closed_ns = self.returned_to_ns - 1  # The core opens those epochs again.
        for rows in parcel.values():
            if rows.receiver is not None and (
                rows.first_ns <= closed_ns or not self.measures or "late_data" in self._troubles
            ):
                self._drop_late(parcel, closed_ns)
                break
        if parcel and (dropped := self.backlog.add(parcel, self._stamps.latest_ns)):
            self.dropped["records too far ahead of the other sources"] += dropped
            self._trouble("data_dropped", "it is so far ahead of the others that data is dropped")

    def _keep_one_receiver(self, parcel: Parcel) -> None:
        """Keeps one receiver's measurements. The open format can carry several."""
        for name in filter(parcel.__contains__, MEASURED):
            numbers = parcel[name].table.receiver
            if self._own_number is None:
                self._own_number = int(numbers[0])
            if others := int(np.count_nonzero(numbers != self._own_number)):
                keep(parcel, name, numbers == self._own_number)
                self.dropped["rows of other receivers in the same stream"] += others
                detail = f"it carries several receivers; only number {self._own_number} is used"
                self._trouble("measurements_unused", detail)

    def _drop_late(self, parcel: Parcel, closed_ns: int) -> None:
        """Drops measurements of epochs that are closed."""
        epochs, late = parcel.get("epochs"), dict[str, int]()
        for name in filter(parcel.__contains__, MEASURED):
            rows = parcel[name]
            if not self.measures or (name != "solutions" and rows.last_ns <= closed_ns):
                late[name] = rows.stop - rows.start
                del parcel[name]
            elif name != "solutions" and rows.first_ns <= closed_ns:
                late[name] = int(np.count_nonzero(rows.due_ns <= closed_ns))
                keep(parcel, name, rows.due_ns > closed_ns)
        if epochs is not None and self.source.receiver is not None:
            self._report_late(epochs, late.get("epochs", 0), closed_ns)
        if self.measures and "taps" in late:
            self.dropped["late taps"] += late["taps"]

    def _report_late(self, epochs: Rows, count: int, closed_ns: int) -> None:
        if not count:
            self._troubles.discard("late_data")
        elif self.measures:
            self.dropped["late epochs"] += count
            behind_s = gpstime.seconds(closed_ns - epochs.due_ns[0])
            self._trouble(
                "late_data",
                f"measurements came {behind_s:.1f} s behind the last closed epoch, and are left "
                "out. Check the source's time, or raise live.deadline_s.",
            )
        else:
            self.dropped["epochs after the run had begun without measurements"] += count
            self._trouble(
                "measurements_unused",
                "measurements began after the run had settled on the levels of an ideal user. "
                "Start a new run to use them.",
            )

    def _report(self, findings: Sequence[StampFinding], moved_on: bool) -> None:
        for fault, time_ns, last_ns in findings:
            when = gpstime.describe(time_ns)
            if fault is StampFault.JUMP:
                self._report_jump(float(gpstime.seconds(time_ns - last_ns)))
            elif fault is StampFault.WILD:
                self.dropped["absurd time stamps"] += 1
                self.outages_ns.append(last_ns)
                detail = f"data stamped {when} was left out, since later stamps did not bear it out"
                self.remarks.append(SourceEvent("time_absurd", detail))
            elif fault is StampFault.RETURN:
                self._report_return(time_ns, last_ns)
            elif fault is StampFault.REPEAT:
                self.dropped["repeated time stamps"] += 1
                self._trouble("time_repeated", f"{when} came again, and is used once")
            else:
                self.dropped["time stamps that ran backwards"] += 1
                self._trouble(
                    "time_backwards",
                    f"time went back to {when}. Nothing is computed from this source until it "
                    f"passes {gpstime.describe(last_ns)}. If it was restarted, start a new run.",
                )
        if self._troubles and moved_on and not findings:
            self._troubles -= {"time_repeated", "time_backwards", "unreadable"}

    def _report_return(self, time_ns: int, leap_ns: int) -> None:
        self.returned_to_ns = time_ns
        self.backlog.drop_after(time_ns + LEAP_NS)
        self.dropped["false leaps in time"] += 1
        detail = (
            f"its time is back at {gpstime.describe(time_ns)}, and monitoring goes on from there. "
            f"Its leap to {gpstime.describe(leap_ns)} was false, as are the epochs of that time"
        )
        self.remarks.append(SourceEvent("time_returned", detail))

    def _report_jump(self, step_s: float) -> None:
        if self._link_failed:
            detail = f"a gap of {step_s:.0f} s is due to the link, not to the SBAS"
            self.remarks.append(SourceEvent("link_loss", detail))
        else:
            detail = f"its time went forward by {step_s:.0f} s, with nothing in between"
            self.remarks.append(SourceEvent("time_jump", detail))
        self._link_failed = False

    def _trouble(self, kind: str, detail: str) -> None:
        if kind not in self._troubles:
            self._troubles.add(kind)
            self.remarks.append(SourceEvent(kind, detail))

    def summary(self) -> dict[str, Any]:
        identity = {"name": self.source.name, "url": self.source.url}
        seen = {"sha256": self._digest.hexdigest(), "bytes": self.size_bytes}
        return identity | seen | self.contents.summary(self.decoder.tally)

    def warnings(self) -> list[str]:
        own = [f"not used: {cause}: {count}" for cause, count in sorted(self.dropped.items())]
        own += filter(None, [self.refusal, "" if self.size_bytes else "not one byte came"])
        own += filter(None, [self.stoppage, *self._outages.warnings()])
        name = self.source.name
        return warnings_of(name, self.decoder.tally) + [f"{name}: {line}" for line in own]
