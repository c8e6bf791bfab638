"""The gate before the engine: it holds back the future, and lets each record through once."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from monitor.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.records import Epochs, Records, SbasFrames
from monitor.signals import SAT_LIMIT
from monitor.table import Ints
from monitor.timeline import differs_from_previous

#: An ideal user's epochs pause once no frame has come for this long.
IDEAL_PATIENCE_S = 3600


def due_ns(table: Any) -> Ints:
    """When each row of a table of records may first be used."""
    return table.known_ns if "known_ns" in table.layout() else table.time_ns


class Intake:
    def __init__(self) -> None:
        self.closed_ns = LONG_AGO_NS
        #: What was not let through, by cause.
        self.dropped: Counter[str] = Counter()
        self._waiting = Records()
        self._last_frame_ns = np.full(2 * SAT_LIMIT, LONG_AGO_NS)  # by band and GEO

    def admit(self, records: Records, until_ns: int) -> Records:
        """Of these records and those held back, the ones due by `until_ns`, which then is closed.

        Late navigation data counts from just after the last closing. Late measurements are
        dropped: their epochs have been given out.
        """
        until_ns = max(until_ns, self.closed_ns)
        ready, waiting = {}, {}
        for name, table in Records.join([self._waiting, records]).tables().items():
            late = due_ns(table) <= self.closed_ns
            if late.any() and "known_ns" in table.layout():
                table = table.with_columns(known_ns=np.maximum(table.known_ns, self.closed_ns + 1))
            elif late.any():
                self._count("late epochs", int(late.sum()) * (name == "epochs"))
                table = table[~late]
            due = due_ns(table) <= until_ns
            ready[name], waiting[name] = (
                (table, table[:0]) if due.all() else (table[due], table[~due])
            )
        self._waiting, self.closed_ns = Records(**waiting), until_ns
        admitted = Records(**ready)
        return replace(admitted, sbas_frames=self._in_sequence(admitted.sbas_frames))

    def _count(self, cause: str, count: int) -> None:
        if count:
            self.dropped[cause] += count

    def _in_sequence(self, frames: SbasFrames) -> SbasFrames:
        """Each frame once, in order. One that comes after a newer one is as good as lost."""
        if not len(frames):
            return frames
        stream = (frames.band > 1) * SAT_LIMIT + frames.geo
        order = np.lexsort((frames.time_ns, frames.known_ns, stream))
        frames, stream = frames[order], stream[order]
        fresh = np.empty(len(frames), bool)
        starts = np.flatnonzero(differs_from_previous(stream))
        for start, stop in zip(starts, [*starts[1:], len(frames)], strict=True):
            sent_ns = np.append(self._last_frame_ns[stream[start]], frames.time_ns[start:stop])
            newest_ns = np.maximum.accumulate(sent_ns)
            fresh[start:stop] = sent_ns[1:] > newest_ns[:-1]
            self._last_frame_ns[stream[start]] = newest_ns[-1]
        self._count("repeated or overtaken SBAS frames", int((~fresh).sum()))
        frames = frames[fresh]
        return frames[np.lexsort((frames.geo, frames.time_ns))]


class IdealClock:
    """The epochs of users without measurements: each whole second from the first frame on."""

    def __init__(self, receivers: Ints) -> None:
        self._receivers = receivers
        self._heard_s = np.empty(0, np.int64)  # the second in which the last frame came
        self._given_s = LONG_AGO_NS // SECOND_NS

    def epochs(self, known_ns: Ints, until_ns: int) -> Epochs:
        """Those not yet given up to a time, with further frames having come at `known_ns`."""
        if not len(self._receivers):
            return Epochs()
        heard_s = np.unique(np.append(self._heard_s, known_ns // SECOND_NS))
        self._heard_s = heard_s[-1:]
        first_s = np.maximum(heard_s, self._given_s + 1)
        end_s = np.minimum(heard_s + IDEAL_PATIENCE_S, until_ns // SECOND_NS) + 1
        end_s[:-1] = np.minimum(end_s[:-1], heard_s[1:])
        counts = np.maximum(end_s - first_s, 0)
        seconds = np.arange(counts.sum()) + (first_s - counts.cumsum() + counts).repeat(counts)
        if len(seconds):
            self._given_s = int(seconds[-1])
        receiver = np.tile(self._receivers, len(seconds))
        return Epochs(seconds.repeat(len(self._receivers)) * SECOND_NS, receiver)
