"""How often a GEO sent each kind of data on L1 and L5, against the longest interval allowed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.signals import GPS_SATS, SAT_LIMIT, sat_name
from monitor.gnss.table import Array, Bools, Ints, differs_from_previous
from monitor.gnss.timeline import Timeline
from monitor.sbas import indices
from monitor.sbas.l5.messages import DFREI_LIMITS, MASK_LIMITS, PARAMETER_LIMITS, DfmcMessages
from monitor.sbas.messages import FastDegradation, Messages, PrnMasks, Receptions, SlotRows, Stamped

# The intervals between the messages that refresh an item, against the longest one allowed.
#
# Times are the whole GPS seconds in which frames were sent.

ITEMS = 256
_NEVER = -1
#: No allowed interval is longer.
_LONGEST_LIMIT_S = 300


class Reception:
    """The stretches in which every frame of a GEO was received. It sends one each second."""

    def __init__(self) -> None:
        self.frames = self.gaps = self.first_s = self.last_s = 0
        self._start_s, self._end_s = np.empty(0, np.int64), np.empty(0, np.int64)

    def add(self, sent_s: Ints) -> None:
        """Take one further frame or more."""
        self._forget()
        start_s, end_s = np.append(self._start_s, sent_s), np.append(self._end_s, sent_s)
        gap = start_s[1:] > end_s[:-1] + 1
        self.gaps += int(gap[max(len(self._start_s) - 1, 0) :].sum())
        self._start_s, self._end_s = start_s[np.append(True, gap)], end_s[np.append(gap, True)]
        if not self.frames:
            self.first_s = int(sent_s[0])
        self.frames, self.last_s = self.frames + len(sent_s), int(sent_s[-1])

    def _forget(self) -> None:
        """A stretch proves nothing that a later one, at least as long, does not."""
        length_s = np.minimum(self._end_s - self._start_s, _LONGEST_LIMIT_S)
        later_s = np.append(np.maximum.accumulate(length_s[::-1])[::-1], -1)[1:]
        kept = length_s > later_s
        self._start_s, self._end_s = self._start_s[kept], self._end_s[kept]

    @property
    def missing(self) -> int:
        return self.last_s - self.first_s + 1 - self.frames

    def unbroken(self, after_s: Ints, before_s: Ints, length_s: Ints) -> Bools:
        """Whether so many frames running were received strictly between two times."""
        found = np.zeros(len(after_s), bool)
        for length in np.unique(length_s):
            at = np.flatnonzero(length_s == length)
            long = self._end_s - self._start_s + 1 >= length
            latest = np.searchsorted(self._start_s[long], before_s[at] - length, "right")
            end_s = np.minimum(np.append(_NEVER, self._end_s[long])[latest], before_s[at] - 1)
            found[at] = end_s - after_s[at] >= length
        return found


class Intervals:
    """Of one kind of data, by item: a satellite, a band, a block."""

    def __init__(self) -> None:
        self.count, self.on_time, self.late, self.in_gap = np.zeros((4, ITEMS), np.int64)
        self.longest_s, self.limit_s = np.zeros((2, ITEMS), np.int64)
        self._last_s = np.full(ITEMS, _NEVER)
        self._last_sent = np.zeros(ITEMS, bool)

    def add(
        self, item: Array, time_s: Ints, sent: Bools, limit_s: Ints, reception: Reception
    ) -> None:
        """A row that is not `sent` says that the item was not due then, and restarts its clock."""
        if not len(item):
            return
        order = np.argsort(time_s, kind="stable")
        order = order[np.argsort(item[order].astype(np.uint8), kind="stable")]
        order = order[differs_from_previous(item[order]) | differs_from_previous(time_s[order])]
        item, time_s, sent, limit_s = item[order], time_s[order], sent[order], limit_s[order]

        first = differs_from_previous(item)
        before_s, sent_before = np.roll(time_s, 1), np.roll(sent, 1)
        before_s[first], sent_before[first] = (
            self._last_s[item[first]],
            self._last_sent[item[first]],
        )
        last = np.roll(first, -1)
        self._last_s[item[last]], self._last_sent[item[last]] = time_s[last], sent[last]
        self.limit_s[item[last]] = limit_s[last]

        interval_s = time_s - before_s
        over = np.flatnonzero((interval_s > limit_s) & (before_s != _NEVER))
        on_time = np.flatnonzero((interval_s <= limit_s) & sent & sent_before)
        late = reception.unbroken(before_s[over], time_s[over], limit_s[over])
        for tally, rows in (
            (self.count, sent),
            (self.on_time, on_time),
            (self.late, over[late]),
            (self.in_gap, over[~late]),
        ):
            tally += np.bincount(item[rows], minlength=ITEMS)
        judged = np.append(on_time, over)
        np.maximum.at(self.longest_s, item[judged], interval_s[judged])

    def overdue_s(self, reception: Reception) -> Ints:
        """How long each item had been awaited at the last frame, if too long; else 0."""
        waited_s = reception.last_s - self._last_s
        return waited_s * ((waited_s >= self.limit_s) & (self._last_s != _NEVER))


_TYPES = 64
_FAST_BLOCKS, _FAST_BLOCK_SLOTS = 4, 13
_BAND_BLOCKS, _GRID_BLOCK_POINTS = 16, 15
_LONGEST_FAST_INTERVAL_S = int(indices.FAST_UPDATE_INTERVAL_S.max())


def _whole(_: int) -> str:
    return "all"


class Kind(NamedTuple):
    types: str
    limit_s: int | None  # None where MT7 sets it
    item_name: Callable[[int], str] = _whole
    #: Precision approach is impossible without it.
    required: bool = True


def _slots(block: int) -> str:
    return f"slots from {block * _FAST_BLOCK_SLOTS + 1}"


def _satellite(sat: int) -> str:
    return sat_name(sat) or f"mask bit {sat}"


def _grid_block(item: int) -> str:
    return "band {} block {}".format(*divmod(item, _BAND_BLOCKS))


_SLOW_S, _SERVICE_S = indices.SLOW_LIMITS.update_s, indices.SERVICE_LIMITS.update_s
KINDS = {
    "prn_mask": Kind("1", indices.PRN_MASK_LIMITS.update_s),
    "udrei": Kind("2-6, 24", indices.UDREI_LIMITS.update_s, _slots),
    "fast_corrections": Kind("2-5, 24", None, _slots),
    "fast_degradation": Kind("7", _SLOW_S),
    "geo_navigation": Kind("9", _SLOW_S, required=False),
    "degradation": Kind("10", _SLOW_S),
    "utc_offset": Kind("12", _SERVICE_S, required=False),
    "geo_almanac": Kind("17", _SERVICE_S, required=False),
    "grid_mask": Kind("18", indices.IGP_MASK_LIMITS.update_s, "band {}".format),
    "long_term": Kind("24, 25", _SLOW_S, _satellite),
    "grid_delays": Kind("26", indices.IONO_LIMITS.update_s, _grid_block),
    "service_regions": Kind("27", _SERVICE_S, "message {}".format, required=False),
    "covariance": Kind("28", _SLOW_S, _satellite, required=False),
}
_ONE_ITEM = {name: int(kind.types) for name, kind in KINDS.items() if kind.item_name(0) == "all"}


def _seconds(rows: Stamped) -> Ints:
    return rows.time_ns // SECOND_NS


def _satellites(masks: Timeline[PrnMasks], rows: SlotRows, at: Array | slice = slice(None)) -> Ints:
    """By the newest mask of each row's IODP; 0 where there is none."""
    slot, members = rows.slot[at], masks.rows.members
    inside = (slot >= 1) & (slot <= members.shape[1])
    return members[masks.latest(rows.iodp[at], rows.time_ns[at]), (slot - 1) * inside] * inside


class Rates:
    """What is kept for either service."""

    def __init__(self, kinds: dict[str, Kind]) -> None:
        self.kinds = kinds
        self.reception = Reception()
        self.types: Ints = np.zeros(_TYPES, np.int64)
        self.intervals = {name: Intervals() for name in kinds}

    def _count(self, frames: Receptions) -> None:
        self.reception.add(_seconds(frames))
        self.types += np.bincount(frames.type, minlength=_TYPES)

    def _note(
        self,
        name: str,
        item: Ints,
        time_s: Ints,
        sent: int | None = None,
        limit_s: Ints | None = None,
    ) -> None:
        """With `sent`, only so many rows are messages, and the rest say what was not due."""
        if limit_s is None:
            limit_s = np.full(len(item), self.kinds[name].limit_s)
        is_sent = np.arange(len(item)) < (len(item) if sent is None else sent)
        self.intervals[name].add(item % ITEMS, time_s, is_sent, limit_s, self.reception)


class MessageRates(Rates):
    def __init__(self) -> None:
        super().__init__(KINDS)
        self._masks = PrnMasks()
        self._had_fast = np.zeros(_FAST_BLOCKS, bool)
        self._fast_limits_s = np.full(_FAST_BLOCKS, _LONGEST_FAST_INTERVAL_S)

    def add(self, messages: Messages) -> None:
        """Take one further frame or more, all of this GEO."""
        frames = messages.receptions
        sent_s = _seconds(frames)
        self._count(frames)
        for name, message_type in _ONE_ITEM.items():
            own_s = sent_s[frames.type == message_type]
            self._note(name, np.zeros_like(own_s), own_s)
        self._note("grid_mask", messages.igp_masks.band, _seconds(messages.igp_masks))
        self._note("service_regions", messages.service.number, _seconds(messages.service))
        iono = messages.iono[differs_from_previous(messages.iono.time_ns)]
        block = iono.band * _BAND_BLOCKS + (iono.slot - 1) // _GRID_BLOCK_POINTS
        self._note("grid_delays", block, _seconds(iono))

        held = PrnMasks.join([self._masks, messages.prn_masks])
        masks = Timeline(held, held.iodp, held.time_ns)
        self._masks = held[np.sort(masks.order[np.roll(~masks.continues, -1)[1:]])]
        self._add_fast(messages, masks)
        self._add_by_satellite(messages, masks)

    def _add_fast(self, messages: Messages, masks: Timeline[PrnMasks]) -> None:
        fast = messages.fast[differs_from_previous(messages.fast.time_ns)]
        block, sent_s = (fast.slot - 1) // _FAST_BLOCK_SLOTS, _seconds(fast)
        limit_s = self._fast_limits(messages.fast_degradation, masks, fast.time_ns)
        self._note("fast_corrections", block, sent_s, limit_s=limit_s[np.arange(len(fast)), block])

        # An MT6 refreshes each block for which a correction has come.
        since_s = np.where(self._had_fast, 0, np.iinfo(np.int64).max)
        np.minimum.at(since_s, block, sent_s)
        self._had_fast[block] = True
        mt6_s = _seconds(messages.integrity)
        row, refreshed = np.nonzero(mt6_s[:, None] > since_s)
        self._note("udrei", np.append(block, refreshed), np.append(sent_s, mt6_s[row]))

    def _fast_limits(self, mt7: FastDegradation, masks: Timeline[PrnMasks], time_ns: Ints) -> Ints:
        """By time and block: the shortest interval that MT7 asks for any of its satellites."""
        mt7 = mt7[_satellites(masks, mt7) > 0]
        moments_ns, row = np.unique(mt7.time_ns, return_inverse=True)
        limits_s = np.full((len(moments_ns) + 1, _FAST_BLOCKS), _LONGEST_FAST_INTERVAL_S)
        limits_s[0] = self._fast_limits_s
        cell = (row + 1) * _FAST_BLOCKS + (mt7.slot - 1) // _FAST_BLOCK_SLOTS
        np.minimum.at(limits_s.reshape(-1), cell, indices.FAST_UPDATE_INTERVAL_S[mt7.ai])
        self._fast_limits_s = limits_s[-1]
        return limits_s[np.searchsorted(moments_ns, time_ns)]

    def _add_by_satellite(self, messages: Messages, masks: Timeline[PrnMasks]) -> None:
        idle_sat, idle_s = _not_due(messages, masks)
        for name, rows in (("long_term", messages.long_term), ("covariance", messages.covariances)):
            sat = _satellites(masks, rows)
            sat, sent_s = sat[sat > 0], _seconds(rows)[sat > 0]
            self._note(name, np.append(sat, idle_sat), np.append(sent_s, idle_s), len(sat))


def _not_due(messages: Messages, masks: Timeline[PrnMasks]) -> tuple[Ints, Ints]:
    """Satellites, and the seconds at which they were out of the mask or had UDREI 14 or 15."""
    fast, new = messages.fast, messages.prn_masks
    out = np.flatnonzero(fast.udrei >= indices.UDREI_NOT_MONITORED)
    sat = _satellites(masks, fast, out)
    absent = np.zeros((len(new), SAT_LIMIT), bool)
    absent[:, GPS_SATS] = True
    np.put_along_axis(absent, new.members, False, axis=1)
    row, unmasked = np.nonzero(absent)
    time_ns = np.append(fast.time_ns[out[sat > 0]], new.time_ns[row])
    return np.append(sat[sat > 0], unmasked), time_ns // SECOND_NS


_KINDS = {
    "prn_mask": Kind("31", MASK_LIMITS.update_s),
    "dfrei": Kind("34-36", DFREI_LIMITS.update_s),
    "degradation": Kind("37", PARAMETER_LIMITS.update_s),
}


class DfmcRates(Rates):
    def __init__(self) -> None:
        super().__init__(_KINDS)

    def add(self, messages: DfmcMessages) -> None:
        """Take one further frame or more, all of this GEO."""
        self._count(messages.receptions)
        # An MT36 refreshes only the end of the mask, and goes with an MT35.
        dfreis = messages.dfreis[messages.dfreis.index == 1]
        for name, rows in zip(
            _KINDS, (messages.prn_masks, dfreis, messages.parameters), strict=True
        ):
            self._note(name, np.zeros(len(rows), np.int64), rows.time_ns // SECOND_NS)
