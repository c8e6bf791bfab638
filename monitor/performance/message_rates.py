"""How often one GEO sent each kind of data, whether or not a user followed it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from monitor.gpstime import SECOND_NS
from monitor.performance.intervals import ITEMS, Intervals, Reception
from monitor.sbas import indices
from monitor.sbas.messages import FastDegradation, Messages, PrnMasks, Receptions, SlotRows, Stamped
from monitor.signals import GPS_SATS, SAT_LIMIT, sat_name
from monitor.table import Array, Ints
from monitor.timeline import Timeline, differs_from_previous

_TYPES = 64
_FAST_BLOCKS, _FAST_BLOCK_SLOTS = 4, 13
_BAND_BLOCKS, _GRID_BLOCK_POINTS = 16, 15
_LONGEST_FAST_INTERVAL_S = int(indices.FAST_UPDATE_INTERVAL_S.max())


class Kind(NamedTuple):
    types: str
    limit_s: int | None  # None where MT7 sets it
    item_name: Callable[[int], str] = lambda _: "all"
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
