"""Turns a run's entries into results. It has no clock, so a run and its replay agree."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.detect import AutoDecoder
from drivers.recording import Arrival, Entry, Notice
from hil.config.setup import Setup
from hil.output.summary import Summary
from hil.overwriting import WriteError
from hil.run.feed import Feed, SourceEvent
from hil.run.parcels import Block, Parcel, parcels_of
from hil.run.resumption import Resumption
from hil.run.session import WHOLE_RUN, Scope, Session, Sink
from hil.run.time_gates import LEAP_NS, SLACK_NS
from hil.run.totals import InputNotes
from monitor.gnss.gpstime import LONG_AGO_NS, NEVER_NS, SECOND_NS
from monitor.gnss.records import Receiver, Records
from monitor.results import Event

if TYPE_CHECKING:
    from drivers.vendors.stream import DecoderBank

#: A lone source with a position stands for an ideal user once its SBAS frames have run this long
#: without measurements. A receiver may measure only every 30 s.
IDEAL_AFTER_NS = 35 * SECOND_NS
#: The decoders are given about this much at a time.
_BATCH_BYTES = 1 << 20
_BATCH_ENTRIES = 4000


def _raise(error: WriteError) -> None:
    raise error


class Core:
    """Closes epochs as the sources pass them. Results depend on the entries and their order.

    They do not depend on how many are taken at once, nor on when `flush` is called.
    """

    def __init__(
        self,
        setup: Setup,
        out: Path | None,
        sinks: Iterable[Sink] = (),
        on_write_error: Callable[[WriteError], None] = _raise,
        resumption: Resumption | None = None,
        scope: Scope = WHOLE_RUN,
        is_live: bool = False,
    ) -> None:
        self.setup = setup
        banks: list[DecoderBank] = []
        self.feeds = [Feed(source, setup.reference_week, banks) for source in setup.sources]
        #: Epochs up to this time take no more data.
        self.closed_ns = LONG_AGO_NS
        self._out, self._sinks, self._on_write_error = out, list(sinks), on_write_error
        self._resumption, self._scope, self._is_live = resumption, scope, is_live
        self.session = self._open_session(setup.receivers)
        #: How far each feed that has not ended has got.
        self._awaited_ns = {feed: feed.passed_ns for feed in self.feeds}
        self._block = Block()
        self._flushed_ns = LONG_AGO_NS
        #: Up to when epochs were closed at the pipeline's checkpoint.
        self._before_leap_ns = NEVER_NS
        #: Whether the one receiver may yet turn out to be an ideal user. Until then nothing closes.
        self._undecided = (
            len(setup.receivers) == len(self.feeds) == 1
            and self.feeds[0].measures
            and setup.receivers[0].position is not None
        )
        self._early_events: deque[Event] = deque(maxlen=1000)

    def _open_session(self, receivers: Sequence[Receiver]) -> Session:
        setup = self.setup
        outputs = self._out, self._sinks
        session = Session(
            setup.settings,
            receivers,
            setup.geo,
            *outputs,
            setup.files,
            scope=self._scope,
            is_live=self._is_live,
        )
        session.pipeline.resumption = self._resumption
        return session

    def take_all(self, entries: Iterable[Entry]) -> None:
        """Takes entries in order. Their bytes are decoded together, which is far cheaper."""
        for batch in self._batches(entries):
            self._take_batch(batch)

    def _batches(self, entries: Iterable[Entry]) -> Iterator[list[Entry]]:
        """A batch ends where a decoder may change: while its format is open, and at its end."""
        batch, size_bytes = [], 0
        for entry in entries:
            batch.append(entry)
            if isinstance(entry, Arrival):
                size_bytes += len(entry.data)
                is_last = not self.feeds[entry.source].decoder.is_settled
            else:
                is_last = isinstance(entry, Notice) and entry.kind == "source_ended"
            if is_last or size_bytes >= _BATCH_BYTES or len(batch) >= _BATCH_ENTRIES:
                yield batch
                batch, size_bytes = [], 0
        yield batch

    def _take_batch(self, batch: list[Entry]) -> None:
        by_source: dict[int, dict[int, bytes]] = defaultdict(dict)
        for index, entry in enumerate(batch):
            if isinstance(entry, Arrival) and not entry.dropped:
                by_source[entry.source][index] = entry.data
        parcels: dict[int, Parcel] = {}
        lost: dict[int, int] = {}
        given = {self.feeds[source].decoder: own for source, own in by_source.items()}
        for indices, pieces in AutoDecoder.feed_together(given):
            parcels.update(zip(indices, parcels_of(pieces), strict=True))
            lost.update((indices[piece], count) for piece, count in pieces.lost_messages.items())
        for index, entry in enumerate(batch):
            if isinstance(entry, Arrival):
                feed = self.feeds[entry.source]
                if entry.dropped:
                    feed.dropped["bytes that overflowed the queue"] += len(entry.data)
                else:
                    feed.take(entry.data, self.closed_ns, parcels.get(index), lost.get(index, 0))
                    self._follow(feed)
            elif isinstance(entry, Notice):
                self._take_notice(entry)
            elif not self._undecided:
                self._close(entry.until_ns)
        for source in by_source:
            self.feeds[source].settle()

    def _take_notice(self, notice: Notice) -> None:
        feed = None if notice.source is None else self.feeds[notice.source]
        if feed:
            feed.note(notice.kind, notice.detail)
            if notice.kind == "unreadable":
                feed.refusal = notice.detail
            if notice.kind == "source_ended":
                feed.end(self.closed_ns)
                self._follow(feed)
        self._report(feed, SourceEvent(notice.kind, notice.detail))

    def _follow(self, feed: Feed) -> None:
        """Closes the epochs that every source has passed, now that this feed has moved."""
        while feed.remarks:
            self._report(feed, feed.remarks.pop(0))
        if feed.returned_to_ns is not None:
            self._rewind(feed.returned_to_ns)
            feed.returned_to_ns = None
        if self._undecided and not self._decide(feed):
            return
        if feed.has_ended:
            self._awaited_ns.pop(feed, None)
        else:
            self._awaited_ns[feed] = feed.passed_ns
        if self._awaited_ns:
            self._close(min(self._awaited_ns.values()), feed)
        else:
            self._close(max(each.latest_ns for each in self.feeds), feed)

    def _rewind(self, time_ns: int) -> None:
        """Opens the epochs again that a false leap in time has closed."""
        if self._before_leap_ns < time_ns <= self.closed_ns:
            self.flush()
            self.closed_ns = self._flushed_ns = self.session.pipeline.rewind()
            self.session.pipeline.engine.outages.append((self.closed_ns - SLACK_NS, time_ns))

    def _decide(self, feed: Feed) -> bool:
        feed.settle()
        frames = feed.contents.frames
        if not feed.contents.epochs.count:
            waited = feed.latest_ns - frames.first_ns >= IDEAL_AFTER_NS
            cannot_measure = feed.has_ended or feed.decoder.holds_frames_only
            if not (frames.count and (waited or cannot_measure)):
                return False
            self._become_ideal(feed)
        self._undecided = False
        return True

    def _become_ideal(self, feed: Feed) -> None:
        """Begins the session again for an ideal user. No epoch has been computed yet."""
        feed.measures = False
        receivers = [self.setup.receivers[0]._replace(ideal=True)]
        try:
            self.close()
            self.session = self._open_session(receivers)
        except WriteError as error:
            self._on_write_error(error)
            self._out = None
            self.session = self._open_session(receivers)
        self.session.sinks = []  # they have had these events
        for event in self._early_events:
            self._advance(Records(), [event])
        self.session.sinks = self._sinks
        self._report(
            feed, SourceEvent("ideal_user", "no measurements: the levels are an ideal user's")
        )

    def _close(self, until_ns: int, moved: Feed | None = None) -> None:
        """Closes epochs up to a time. If it is no later than before, only `moved` can hold data."""
        before_ns, feeds = self.closed_ns, [moved] if moved else self.feeds
        if until_ns > before_ns:
            if until_ns > before_ns + LEAP_NS and self._is_leap(until_ns):
                self.flush()
                self.session.pipeline.save_checkpoint()
                self._before_leap_ns = before_ns
            self.closed_ns, feeds = until_ns, self.feeds
        for feed in feeds:
            feed.backlog.release(self.closed_ns, self._block, feed.source.receiver or 0, before_ns)
        if self._block.is_full:
            self.flush()

    def _is_leap(self, until_ns: int) -> bool:
        """Tells a leap from the long step of a source that is read in large pieces."""
        return any(self.closed_ns < feed.leap_ns - LEAP_NS // 2 < until_ns for feed in self.feeds)

    def _report(self, feed: Feed | None, remark: SourceEvent) -> None:
        """Emits an event, which bears the time of the last closing, or 0 before there was one."""
        self.flush()
        while feed and feed.outages_ns:
            moment_ns = feed.outages_ns.pop()
            self.session.pipeline.engine.outages.append((moment_ns, moment_ns + SLACK_NS))
        receiver = feed.source.receiver if feed else None
        detail = f"{feed.source.name}: {remark.detail}" if feed else remark.detail
        event = Event(
            max(self.closed_ns, 0), remark.kind, 0, -1 if receiver is None else receiver, detail
        )
        if self._undecided:
            self._early_events.append(event)
        self._advance(Records(), [event])

    def flush(self) -> None:
        """Computes and delivers the epochs that are closed."""
        if self.closed_ns > self._flushed_ns or self._block.parcels:
            records, self._block = self._block.records(), Block()
            self._flushed_ns = self.closed_ns
            self._advance(records, [])

    def _advance(self, records: Records, events: list[Event]) -> None:
        try:
            self.session.advance(records, self.closed_ns, events)
        except WriteError as error:
            self._on_write_error(error)

    def finish(self, warnings: Iterable[str] = ()) -> Summary:
        """Closes every epoch, writes the summary and the report, and returns the summary."""
        for feed in self.feeds:
            feed.end(self.closed_ns)
            self._follow(feed)
        self.flush()
        return self.session.write_summary(self.input_notes(warnings))

    def input_notes(self, warnings: Iterable[str]) -> InputNotes:
        """Describes the sources as they stand now, after the caller's own warnings."""
        return InputNotes(
            [feed.summary() for feed in self.feeds],
            [*warnings, *(line for feed in self.feeds for line in feed.warnings()), *self.lacks()],
            [
                f"{feed.source.name}: {cause}"
                for feed in self.feeds
                if (cause := feed.stoppage or feed.refusal) and feed.source.receiver is not None
            ],
            sum((feed.dropped for feed in self.feeds), +self.session.pipeline.intake.dropped),
        )

    def lacks(self) -> list[str]:
        """Names each kind of input that the levels need and no source has given."""
        contents = [feed.contents for feed in self.feeds]
        needs_epochs = not all(each.ideal for each in self.session.receivers)
        lacking = {
            _NO_EPOCHS: needs_epochs and not any(each.epochs.count for each in contents),
            _NO_FRAMES: not any(each.frames.count for each in contents),
            _NO_EPHEMERIDES: not any(each.ephemerides.count for each in contents),
        }
        return [text for text in lacking if lacking[text]]

    def close(self) -> None:
        with suppress(WriteError):  # it was raised or told when the write first failed
            self.session.__exit__()


_NO_EPOCHS = (
    "No measurements. --configure switches them on; or give --position for the levels at a place."
)
_NO_FRAMES = (
    "No SBAS frames. --configure switches them on and clears the PRN mask; "
    "the antenna must see a GEO."
)
_NO_EPHEMERIDES = "No GPS ephemerides. They take up to a minute; --configure switches them on."
