"""Finds alerts, changes of state and unverified assumptions in the broadcast and the results."""

from collections.abc import Iterator

import numpy as np

from monitor.gnss import gpstime
from monitor.gnss.ephemeris import EphemerisStore
from monitor.gnss.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.gnss.records import SbasFrames
from monitor.gnss.signals import SAT_LIMIT, SAT_NAMES, is_galileo, is_gps
from monitor.gnss.table import Array, Bools, Ints, differs_from_previous
from monitor.results import Event, Solution
from monitor.sbas import indices
from monitor.sbas.indices import UDREI_NOT_MONITORED
from monitor.sbas.l5.messages import DFREI_DO_NOT_USE, EDITIONS
from monitor.sbas.log import BroadcastLog, UdreiLog
from monitor.sbas.lookup import last_live_ns
from monitor.sbas.messages import Messages, Receptions
from monitor.sbas.services import SbasService

_UDREI_KINDS = {
    indices.UDREI_NOT_MONITORED: "satellite_not_monitored",
    indices.UDREI_DO_NOT_USE: "satellite_do_not_use",
}


def alarm_events(alarms: Receptions) -> Iterator[Event]:
    for known_ns, geo in zip(alarms.known_ns.tolist(), alarms.geo.tolist(), strict=True):
        yield Event(known_ns, "mt0_alarm", geo, detail=f"GEO {geo} says do not use")


def broadcast_events(log: BroadcastLog, service: SbasService) -> Iterator[Event]:
    """Reports the changes of the satellites' bounds, and of the edition that an L5 GEO follows."""
    yield from _BOUND_EVENTS[service.bound_index](log.udreis)
    found = log.editions
    for known_ns, geo, edition in zip(found.known_ns, found.geo, found.edition, strict=True):
        state = "no longer fits its edition" if edition < 0 else f"follows {EDITIONS[edition]}"
        yield Event(int(known_ns), "l5_edition", int(geo), detail=f"GEO {geo}: MT32 {state}")


def _udrei_events(log: UdreiLog) -> Iterator[Event]:
    """Reports a satellite that is taken out or put back, and a UDREI raised by an alert."""
    out, was_out = (udrei >= indices.UDREI_NOT_MONITORED for udrei in (log.udrei, log.previous))
    changed = (log.udrei != log.previous) & (out | was_out)
    changed &= (log.previous >= 0) | (log.udrei == indices.UDREI_DO_NOT_USE)
    raised = (log.alert | ~log.with_correction) & (log.udrei > log.previous) & (log.previous >= 0)
    for row in np.flatnonzero((changed | raised) & (SAT_NAMES[log.sat] != "")):
        udrei, previous = int(log.udrei[row]), int(log.previous[row])
        kind = _UDREI_KINDS.get(udrei, "satellite_monitored" if was_out[row] else "udrei_raised")
        parts = {
            f"GEO {log.geo[row]}: UDREI {udrei}": True,
            f"was {previous}": previous >= 0,
            "by MT6": not log.with_correction[row],
            "IODF 3": log.alert[row],
        }
        detail = ", ".join(text for text, applies in parts.items() if applies)
        yield Event(int(log.known_ns[row]), kind, int(log.sat[row]), detail=detail)


def _dfrei_events(log: UdreiLog) -> Iterator[Event]:
    """Reports a satellite that is taken out or put back, and a DFREI that is raised."""
    was_out = log.previous == DFREI_DO_NOT_USE
    changed = was_out != (log.udrei == DFREI_DO_NOT_USE)
    raised = ~log.with_correction & (log.udrei > log.previous)
    for row in np.flatnonzero((changed | raised) & (log.previous >= 0)):
        kind = "satellite_monitored" if was_out[row] else "satellite_do_not_use"
        detail = f"GEO {log.geo[row]}: DFREI {log.udrei[row]}, was {log.previous[row]}"
        when_ns, sat = int(log.known_ns[row]), int(log.sat[row])
        yield Event(when_ns, kind if changed[row] else "dfrei_raised", sat, detail=detail)


_BOUND_EVENTS = {"UDREI": _udrei_events, "DFREI": _dfrei_events}


class LinkEvents:
    """Reports the lost messages, the ends of alarms and the new masks of one GEO."""

    def __init__(self, geo: int, mask_issue: str) -> None:
        self._geo, self._mask_issue = geo, mask_issue
        self._sent_ns = np.empty(0, np.int64)  # of the last frame
        self._missed = 0  # frames, in the loss that goes on
        self._iodp = np.empty(0, np.int64)
        self._alarm_ns = LONG_AGO_NS  # when the last type 0 was sent, while it holds

    def find(self, messages: Messages, after_ns: int, until_ns: int) -> Iterator[Event]:
        geo = self._geo
        frames = messages.receptions[messages.receptions.geo == geo]
        yield from self._losses(frames, after_ns, until_ns)
        if self._alarm_ns != LONG_AGO_NS or frames.alarm.any():
            yield from self._alarm_ends(frames)

        masks = messages.prn_masks[messages.prn_masks.geo == geo]
        iodp = np.append(self._iodp, masks.iodp)
        for row in np.flatnonzero(differs_from_previous(iodp))[1:]:
            detail = f"GEO {geo}: {self._mask_issue} {iodp[row]}, was {iodp[row - 1]}"
            yield Event(
                int(masks.known_ns[row - len(self._iodp)]), "mask_change", geo, detail=detail
            )
        self._iodp = iodp[-1:]

    def _losses(self, frames: Receptions, after_ns: int, until_ns: int) -> Iterator[Event]:
        """A frame that comes after its own time-out neither ends a loss nor begins another."""
        geo, held, limit_s = self._geo, len(self._sent_ns), indices.LOST_MESSAGES_S
        sent_ns = np.append(self._sent_ns, frames.time_ns)
        came_ns = np.concatenate([np.full(held, after_ns), frames.known_ns, [until_ns + 1]])
        lost_ns = last_live_ns(sent_ns, limit_s)
        in_time = came_ns[:-1] <= lost_ns
        if not held and not in_time[:1].all():
            detail = f"GEO {geo}: its frames come more than {limit_s} s late"
            yield Event(int(came_ns[0]), "messages_lost", geo, detail=detail)
        for row in np.flatnonzero(lost_ns < came_ns[1:]):
            if in_time[row] and lost_ns[row] < until_ns:
                detail = f"GEO {geo}: no frame for {limit_s} s"
                yield Event(int(lost_ns[row]) + 1, "messages_lost", geo, detail=detail)
            if row + 1 < len(sent_ns):
                self._missed += int(sent_ns[row + 1] - sent_ns[row]) // SECOND_NS - 1
                if in_time[row + 1]:
                    detail, self._missed = f"GEO {geo}: {self._missed} frames were lost", 0
                    yield Event(int(came_ns[row + 1]), "messages_resumed", geo, detail=detail)
        self._sent_ns = sent_ns[-1:]

    def _alarm_ends(self, frames: Receptions) -> Iterator[Event]:
        """An alarm is over with the first frame that the user takes again."""
        hold_s, geo = indices.ALARM_HOLD_S, self._geo
        columns = frames.time_ns.tolist(), frames.known_ns.tolist(), frames.alarm.tolist()
        for sent_ns, known_ns, alarm in zip(*columns, strict=True):
            if alarm:
                self._alarm_ns = sent_ns
            elif LONG_AGO_NS < self._alarm_ns < sent_ns - hold_s * SECOND_NS:
                self._alarm_ns = LONG_AGO_NS
                detail = f"GEO {geo}: no type 0 for {hold_s} s, so its data is collected anew"
                yield Event(known_ns, "mt0_alarm_end", geo, detail=detail)


FRAMES_DISAGREE = "frames_disagree"
EPHEMERIS_REFUSED = "ephemeris_refused"
NO_EPHEMERIS = "satellite_without_ephemeris"
UNHEALTHY_IN_USE = "unhealthy_gps_in_use"


class Disagreements:
    """Names the frames and the ephemerides that are not used because the inputs contradict them."""

    def __init__(self) -> None:
        self._last_sent_ns: dict[int, int] = {}  # by GEO

    def find(self, disputed: SbasFrames, store: EphemerisStore) -> Iterator[Event]:
        """A run of disputed seconds gives one event."""
        columns = disputed.geo.tolist(), disputed.time_ns.tolist(), disputed.known_ns.tolist()
        for geo, sent_ns, known_ns in zip(*columns, strict=True):
            if self._last_sent_ns.get(geo) != sent_ns - SECOND_NS:
                detail = f"GEO {geo} has different frames for {gpstime.describe(sent_ns)}"
                yield Event(known_ns, FRAMES_DISAGREE, geo, detail=detail)
            self._last_sent_ns[geo] = sent_ns
        for known_ns, sat, cause in store.take_refusals():
            yield Event(known_ns, EPHEMERIS_REFUSED, sat, detail=f"{SAT_NAMES[sat]} has {cause}")


class _Once:
    def __init__(self, keys: int) -> None:
        self._seen = np.zeros(keys, bool)

    def first(self, key: Array, where: Bools) -> Ints:
        """Returns the first flagged row of each key that has had none before."""
        at = np.flatnonzero(where)
        at = at[~self._seen[key[at]]]
        self._seen[key[at]] = True
        return at[np.unique(key[at], return_index=True)[1]] if len(at) else at


class Assumptions:
    def __init__(self, receivers: int) -> None:
        self._unhealthy = _Once(receivers * SAT_LIMIT)
        self._unplaced = _Once(SAT_LIMIT)

    def of_solution(self, solution: Solution) -> Iterator[Event]:
        sats = solution.satellites
        if (flagged := sats.used & sats.gps_unhealthy).any():
            key = sats.receiver.astype(np.int64) * SAT_LIMIT + sats.sat
            for row in self._unhealthy.first(key, flagged):
                system = "Galileo" if is_galileo(sats.sat[row]) else "GPS"
                index = "DFREI" if sats.delta_udre_source_mt[row] == 32 else "UDREI"
                detail = f"{system} flags it unhealthy; the SBAS gives it {index} {sats.udrei[row]}"
                when = int(sats.time_ns[row])
                yield Event(
                    when, UNHEALTHY_IN_USE, int(sats.sat[row]), int(sats.receiver[row]), detail
                )

    def of_ideal_user(self, log: UdreiLog, store: EphemerisStore) -> Iterator[Event]:
        """Without its ephemeris, nothing tells whether a satellite is in view."""
        at = np.flatnonzero(
            (is_gps(log.sat) | is_galileo(log.sat)) & (log.udrei < UDREI_NOT_MONITORED)
        )
        rows = log[at[np.lexsort((log.geo[at], log.known_ns[at]))]]
        lacking = store.newest(rows.sat, rows.known_ns, np.arange(len(rows))) == 0
        for row in self._unplaced.first(rows.sat, lacking):
            detail = f"GEO {rows.geo[row]} corrects it, but no ephemeris is held"
            yield Event(int(rows.known_ns[row]), NO_EPHEMERIS, int(rows.sat[row]), detail=detail)
