"""One run, live or replayed: records go through the engine, and results to the sinks."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

from drivers.sbas.messages import messages_for
from hil.config.named_files import NamedFiles, load_files
from hil.config.settings import Settings
from hil.config.window import Window
from hil.output.folder import RunFolder
from hil.output.monitors import resources
from hil.output.summary import Summary
from hil.overwriting import write_file
from hil.run.pipeline import Pipeline
from hil.run.totals import Files, InputNotes, Totals, TotalsApart
from monitor.engine import Engine
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.records import Receiver, Records, SbasFrames
from monitor.gnss.trajectory import ReferenceTrajectory
from monitor.monitors.contract import Monitor
from monitor.results import Event, Results


class Sink(Protocol):
    def add(self, results: Results) -> None:
        """Takes the next block."""


class Scope(NamedTuple):
    """Narrows a replay to some time, and says what it is held against."""

    window: Window = Window()
    truth: ReferenceTrajectory | None = None
    #: These run in place of the registered monitors.
    monitors: Sequence[type[Monitor]] | None = None
    #: This goes into the summary, so that the replay can be repeated.
    record: Mapping[str, Any] | None = None


WHOLE_RUN = Scope()


class Session:
    """Connects a pipeline to the sinks, the statistics and the folder, in a `with` block."""

    def __init__(
        self,
        settings: Settings,
        receivers: Sequence[Receiver],
        geo: int | None = None,
        out: Path | None = None,
        sinks: Iterable[Sink] = (),
        files: NamedFiles | None = None,
        products: Mapping[str, Any] | None = None,
        scope: Scope = WHOLE_RUN,
        is_live: bool = False,
    ) -> None:
        """The `receiver` column of records is an index into `receivers`.

        `files` are those that the settings name, if read before. `products` are further
        resources of the monitors, such as precise orbits. A live run keeps its totals apart.
        """
        self.settings, self.receivers, self.geo = settings, receivers, geo
        self.stations = [receiver.name for receiver in receivers]
        files = load_files(settings, files)
        engine = Engine(
            settings,
            receivers,
            geo,
            {**resources(settings, files), **(products or {})},
            scope.monitors,
        )
        engine.truth, self._scope = scope.truth, scope
        self.pipeline = Pipeline(settings, engine)
        keeper = TotalsApart if is_live else Totals
        self._totals = keeper(settings, receivers, files, geo, bool(out))
        self.folder = RunFolder(out, self.stations, settings.output) if out else None
        self.sinks = list(sinks)

    def advance(self, records: Records, until_ns: int, events: Iterable[Event] = ()) -> Results:
        """Closes all epochs up to a time. Records of later times wait until they are due.

        `events` are the caller's own, such as a source that fell silent. The folder is written
        last, so that after a `WriteError` the other sinks are up to date and the run can go on.
        """
        results = self._within_window(records, until_ns)
        if own := [each for each in events if self._scope.window.holds(each.time_ns)]:
            results = replace(results, events=sorted([*results.events, *own]))
        self._take(results)
        if self.folder:
            self.folder.add(results)
        return results

    def mark_self_referenced(self) -> None:
        """Makes the verdict say that the known position is from the run's own solutions."""
        self._totals.mark_self_referenced()

    def advance_through(
        self, blocks: Iterable[tuple[Records, int]], only_to: Sink | None = None
    ) -> None:
        """Advances through all blocks, and writes one while the next is computed.

        With `only_to`, the blocks are a lead-in: that sink sees their results, and nothing else.
        Only the writing has a thread of its own. It is mostly long calls, whereas two threads of
        short ones spend as long in handing over the interpreter as they gain.
        """
        with ThreadPoolExecutor(1, "results") as writer:
            writing = writer.submit(lambda: None)
            for records, until_ns in blocks:
                results = self._within_window(records, until_ns)
                (only_to.add if only_to else self._take)(results)
                if self.folder and not only_to:
                    writing.result()
                    writing = writer.submit(self.folder.add, results)
                if until_ns >= self._scope.window.last_ns:
                    break
            writing.result()

    def _nothing(self) -> Results:
        return Results(messages=messages_for(self.settings, SbasFrames()))

    def _within_window(self, records: Records, until_ns: int) -> Results:
        """All that precedes the window is computed, since any of it may bear on the window."""
        first_ns, last_ns = self._scope.window
        if self.pipeline.intake.closed_ns >= last_ns:
            return self._nothing()
        if self.pipeline.intake.closed_ns < first_ns - 1:
            before = self.pipeline.advance(records, min(until_ns, first_ns - 1))
            self._totals.lead_in(before)
            if until_ns < first_ns:
                return self._nothing()
            records = Records()
        if until_ns < last_ns or not all(each.ideal for each in self.receivers):
            return self.pipeline.advance(records, min(until_ns, last_ns))
        # An ideal user's first epoch comes with a frame that ends later in the same second.
        results = self.pipeline.advance(
            records, min(until_ns, last_ns - last_ns % SECOND_NS + SECOND_NS - 1)
        )
        return replace(results, events=[each for each in results.events if each.time_ns <= last_ns])

    def _take(self, results: Results) -> None:
        # The sinks come first: a live result must not wait for a batch of statistics.
        for sink in self.sinks:
            sink.add(results)
        self._totals.add(results)

    def write_summary(self, notes: InputNotes) -> Summary:
        """Writes the summary and the report, and returns the summary."""
        more = {"replay": dict(self._scope.record)} if self._scope.record else {}
        summary, files = self._totals.sum_up(notes, more)
        self._write(files)
        return summary

    def write_interim(self, notes: InputNotes) -> None:
        """Writes them for the blocks so far. A live run may go on meanwhile, in another thread."""
        self._write(self._totals.interim_files(notes))

    def _write(self, files: Files) -> None:
        if self.folder:
            for name, content in files.items():
                write_file(self.folder.path / name, content)

    def finish(self, inputs: Sequence[Any] = (), warnings: Sequence[str] = ()) -> Summary:
        """Writes the summary and the report of a replay, and returns the summary."""
        return self.write_summary(InputNotes(inputs, warnings, (), self.pipeline.intake.dropped))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._totals.close()
        if self.folder:
            self.folder.close()
