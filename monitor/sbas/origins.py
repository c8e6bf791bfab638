"""Traces a satellite's refusal, or a term of its bound, back to the message behind it.

Nothing older than a time-out and its recall is named, so the answers do not depend on how much
more the broadcast happens to hold.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from monitor.gnss.gpstime import SECOND_NS, describe
from monitor.gnss.timeline import Timeline
from monitor.reasons import Reason
from monitor.sbas import indices
from monitor.sbas.geo import Broadcast
from monitor.sbas.indices import IGP_MASK_LIMITS, IONO_LIMITS, PRN_MASK_LIMITS, SLOW_LIMITS
from monitor.sbas.l1 import igp
from monitor.sbas.l1.broadcast import L1Broadcast
from monitor.sbas.l5.broadcast import DfmcBroadcast, key_of
from monitor.sbas.l5.messages import DFREI_DO_NOT_USE
from monitor.sbas.log import Origin
from monitor.sbas.lookup import RECALL_S, older_than

_SLOW_S = SLOW_LIMITS.pa_s + RECALL_S
_IONO_S = IONO_LIMITS.pa_s + RECALL_S
#: For this long after a type 0, what is missing is missing because of it.
_COLD_START_S = indices.ALARM_HOLD_S + 2 * IONO_LIMITS.update_s
_WITHOUT_DELAY, _BANNED = indices.GIVEI_NOT_MONITORED + 1, indices.GIVEI_NOT_MONITORED + 2
_UDREI_MEANINGS = {
    indices.UDREI_NOT_MONITORED: " (not monitored)",
    indices.UDREI_DO_NOT_USE: " (do not use)",
}
#: These fields of MT10 bear on each term.
_MT10_FIELDS = {
    "delta_udre": ("c_covariance",),
    "eps_rrc_m": ("b_rrc_m",),
    "eps_ltc_m": (
        *("c_ltc_lsb_m", "c_ltc_v1_m_s", "i_ltc_v1_s", "c_ltc_v0_m", "i_ltc_v0_s"),
        *("c_geo_lsb_m", "c_geo_v_m_s", "i_geo_s"),
    ),
    "eps_er_m": ("c_er_m",),
    "sigma_uire_m": ("c_iono_step_m", "i_iono_s", "c_iono_ramp_m_s", "rss_iono"),
}


class Sighting(NamedTuple):
    """A satellite at an epoch, with its pierce point and the type that gave its δUDRE."""

    sat: int
    time_ns: int
    ipp_lat_deg: float
    ipp_lon_deg: float
    delta_udre_source_mt: int


def _held(timeline: Timeline[Any], key: int, time_ns: int, within_s: int) -> int:
    """Returns the key's newest row if it is recent enough, or else 0."""
    first, stop = timeline.key.searchsorted([key, key + 1]).tolist()
    row = first + int(timeline.known_ns[first:stop].searchsorted(time_ns, "right")) - 1
    if row < first:
        return 0
    return row if timeline.rows.time_ns[row] >= time_ns - within_s * SECOND_NS else 0


def _first_to_say(
    timeline: Timeline[Any], row: int, fields: Sequence[str], since_ns: int
) -> tuple[int, int]:
    """Returns the row that brought a value and the one before it; or, if none did, this and 0."""
    columns, newest = [getattr(timeline.rows, name) for name in fields], row
    while timeline.continues[row] and timeline.rows.time_ns[row - 1] >= since_ns:
        if any((each[row] != each[row - 1]).any() for each in columns):
            return row, row - 1
        row -= 1
    return newest, 0


def _places(points: Sequence[int]) -> tuple[tuple[int, int], ...]:
    return tuple((int(lat), int(lon)) for lat, lon in map(igp.position_deg, points))


def _named(points: Sequence[int]) -> str:
    return ("grid points " if len(points) > 1 else "grid point ") + " and ".join(
        f"{abs(lat)}° {'S' if lat < 0 else 'N'}, {abs(lon)}° {'W' if lon < 0 else 'E'}"
        for lat, lon in _places(points)
    )


class Origins:
    """Answers for one broadcast. `earlier` is the same satellite at the epoch before, if known."""

    def __init__(self, broadcast: Broadcast) -> None:
        self._link, self._alarm_ns = broadcast.link, broadcast.alarm_ns

    @staticmethod
    def of(broadcast: Broadcast) -> "Origins":
        if isinstance(broadcast, L1Broadcast):
            return _L1Origins(broadcast)
        assert isinstance(broadcast, DfmcBroadcast)
        return _L5Origins(broadcast)

    def of_refusal(self, reason: Reason, now: Sighting, earlier: Sighting | None) -> Origin:
        """Names the message that keeps a satellite out, or the last one of a kind that it lacks."""
        if reason is Reason.MT0_ALARM:
            return Origin(reason.meaning, 0, self._alarm_ns)
        if reason is Reason.MESSAGES_LOST:
            return self._frame("the last frame before the loss", self._link.last_heard(now.time_ns))
        origin = self.of_data(reason, now, earlier)
        if origin and origin.type >= 0:
            is_stale = reason.name.endswith("TIMED_OUT")
            return origin._replace(text=f"its {origin.text} timed out") if is_stale else origin
        if origin and now.time_ns < self._alarm_ns + _COLD_START_S * SECOND_NS:
            return Origin(f"since this alarm, {reason.meaning}", 0, self._alarm_ns)
        return origin if origin and origin.points else Origin(reason.meaning)

    def of_data(self, reason: Reason, now: Sighting, earlier: Sighting | None) -> Origin | None:
        """Describes what is held of the data that a reason is about, if it is about any."""
        raise NotImplementedError

    def of_term(self, term: str, now: Sighting, earlier: Sighting | None) -> Origin:
        """Names the message behind a column of the satellites' bounds."""
        raise NotImplementedError

    def _frame(self, text: str, sent_ns: int) -> Origin:
        kind = self._link.type_sent_at(sent_ns)
        return Origin(text, kind, int(sent_ns)) if kind >= 0 else Origin(text)

    @staticmethod
    def _newest(
        timeline: Timeline[Any], key: int, now: Sighting, text: str, kind: int, within_s: int
    ) -> Origin:
        row = _held(timeline, key, now.time_ns, within_s)
        return Origin(text, kind, int(timeline.rows.time_ns[row])) if row else Origin(f"no {text}")


class _L1Origins(Origins):
    def __init__(self, broadcast: L1Broadcast) -> None:
        super().__init__(broadcast)
        self._broadcast = broadcast

    def of_data(self, reason: Reason, now: Sighting, earlier: Sighting | None) -> Origin | None:
        held, name = self._broadcast, reason.name
        if "IGP" in name:
            return self._grid(now, earlier, reason)
        if reason in (Reason.NO_MASK, Reason.MASK_TIMED_OUT):
            within_s = PRN_MASK_LIMITS.pa_s + RECALL_S
            return self._newest(held.masks.newest, 0, now, "PRN mask", 1, within_s)
        if reason is Reason.NOT_IN_MASK:
            return self._mask(now)
        if reason is Reason.IODP_MISMATCH:
            return self._issue(now)
        if reason in (Reason.NO_UDREI, Reason.UDREI_TIMED_OUT):
            return self._fast(now, "UDREI", "time_ns")
        if name.startswith("UDREI"):
            return self._udrei(now)
        if reason is Reason.NO_RANGE_RATE:
            return self._range_rate(now)
        if reason is Reason.FAST_CORRECTION_TIMED_OUT:
            return self._fast(now, "fast correction", "correction_ns")
        if "MT7" in name:
            by_sat = held.fast_degradation.by_sat
            return self._newest(by_sat, now.sat, now, "fast correction degradation", 7, _SLOW_S)
        if "MT10" in name:
            return self._newest(
                held.degradation, 0, now, "set of degradation parameters", 10, _SLOW_S
            )
        if "MT9" in name:
            return self._newest(held.geo_navigation, 0, now, "GEO orbit", 9, _SLOW_S)
        if reason is Reason.GEO_URA_15:
            return self._stated(held.geo_navigation, 0, now, "ura_index", "URA", _SLOW_S)
        if "LONG_TERM" in name or reason is Reason.NO_EPHEMERIS_FOR_IODE:
            return self._long_term(now, reason is Reason.NO_EPHEMERIS_FOR_IODE)
        if "MT28" in name:
            return self._newest(held.covariances, now.sat, now, "covariance", 28, _SLOW_S)
        return self._regions(now) if "MT27" in name else None

    def of_term(self, term: str, now: Sighting, earlier: Sighting | None) -> Origin:
        held = self._broadcast
        if term == "sigma_udre_m":
            return self._udrei(now)
        fields = _MT10_FIELDS.get(term, ()) + (() if term == "sigma_uire_m" else ("rss_udre",))
        if news := self._news(held.degradation, 0, fields, now, earlier):
            return news
        if term == "sigma_uire_m":
            return self._grid(now, earlier, Reason.NONE)
        if term == "delta_udre" and now.delta_udre_source_mt == 27:
            return self._regions(now)
        if term == "delta_udre":
            return self._newest(held.covariances, now.sat, now, "covariance", 28, _SLOW_S)
        if term == "eps_ltc_m" and now.sat == held.geo:
            mt10 = self._stated(held.degradation, 0, now, "i_geo_s", "i_geo_s", _SLOW_S)
            text = f"age of the GEO orbit (MT10 of {describe(mt10.sent_ns)} has {mt10.text})"
            return self._newest(held.geo_navigation, 0, now, text, 9, _SLOW_S)
        if term == "eps_ltc_m":
            origin = self._long_term(now, False)
            return origin._replace(text=f"age of the {origin.text}")
        by_sat = held.fast_degradation.by_sat
        if news := self._news(by_sat, now.sat, ("ai", "latency_s"), now, earlier):
            return news
        if term == "eps_rrc_m":
            return self._fast(now, "range rate after an alert or a missed IODF", "time_ns")
        return self._fast(now, "age of the fast correction", "time_ns")

    def _news(
        self,
        timeline: Timeline[Any],
        key: int,
        fields: Sequence[str],
        now: Sighting,
        earlier: Sighting | None,
    ) -> Origin | None:
        """Names a message that has changed any of these fields since the epoch before."""
        new = _held(timeline, key, now.time_ns, SLOW_LIMITS.npa_s)
        if not earlier or timeline.known_ns[new] <= earlier.time_ns:
            return None
        old = _held(timeline, key, earlier.time_ns, SLOW_LIMITS.npa_s)
        values = {name: getattr(timeline.rows, name)[[new, old]].astype(float) for name in fields}
        changed = [f"{name} {a:g}, was {b:g}" for name, (a, b) in values.items() if a != b]
        sent_ns = timeline.rows.time_ns[new]
        return self._frame("; ".join(changed), sent_ns) if old and changed else None

    def _stated(
        self, timeline: Timeline[Any], key: int, now: Sighting, field: str, name: str, within_s: int
    ) -> Origin:
        """Gives a field's value, with the first message that gave it."""
        if not (row := _held(timeline, key, now.time_ns, within_s)):
            return Origin(f"no {name}")
        row, old = _first_to_say(timeline, row, [field], now.time_ns - within_s * SECOND_NS)
        values = getattr(timeline.rows, field)
        meaning = _UDREI_MEANINGS.get(values[row], "") if field == "udrei" else ""
        text = f"{name} {values[row]:g}{meaning}" + (f", was {values[old]:g}" if old else "")
        return self._frame(text, timeline.rows.time_ns[row])

    def _udrei(self, now: Sighting) -> Origin:
        return self._stated(self._broadcast.fast.updates, now.sat, now, "udrei", "UDREI", RECALL_S)

    def _fast(self, now: Sighting, text: str, time_column: str) -> Origin:
        updates = self._broadcast.fast.updates
        row = _held(updates, now.sat, now.time_ns, RECALL_S)
        return self._frame(text, getattr(updates.rows, time_column)[row])

    def _range_rate(self, now: Sighting) -> Origin:
        """UDREI 14 and 15 erase the corrections, so that a satellite stays out for a while more."""
        updates = self._broadcast.fast.updates
        row = _held(updates, now.sat, now.time_ns, RECALL_S)
        since_ns = now.time_ns - int(indices.FAST_UPDATE_INTERVAL_S.max()) * SECOND_NS
        while updates.key[row] == now.sat and updates.rows.time_ns[row] >= since_ns:
            if updates.rows.udrei[row] >= indices.UDREI_NOT_MONITORED:
                row, _ = _first_to_say(updates, row, ["udrei"], now.time_ns - RECALL_S * SECOND_NS)
                text = f"the range rate needs two corrections after UDREI {updates.rows.udrei[row]}"
                return self._frame(text, updates.rows.time_ns[row])
            editions = self._broadcast.masks.edition[updates.mask[[row - 1, row]]]
            is_recent = updates.continues[row] and updates.rows.time_ns[row - 1] >= since_ns
            if is_recent and editions[0] != editions[1]:
                mask = self._mask(now)
                text = f"the range rate needs two corrections under IODP {updates.rows.iodp[row]}"
                return mask._replace(text=text)
            row -= 1
        return self._fast(now, Reason.NO_RANGE_RATE.meaning, "correction_ns")

    def _mask(self, now: Sighting) -> Origin:
        masks, within_s = self._broadcast.masks.newest, PRN_MASK_LIMITS.pa_s + RECALL_S
        if not (row := _held(masks, 0, now.time_ns, within_s)):
            return Origin("no PRN mask")
        row, _ = _first_to_say(masks, row, ["members"], now.time_ns - within_s * SECOND_NS)
        verb = "holds" if now.sat in masks.rows.members[row] else "lacks"
        text = f"the PRN mask of IODP {masks.rows.iodp[row]} {verb} the satellite"
        return Origin(text, 1, int(masks.rows.time_ns[row]))

    def _issue(self, now: Sighting) -> Origin:
        frames, masks = self._broadcast.fast.newest, self._broadcast.masks
        iodp = frames.rows.iodp[_held(frames, 0, now.time_ns, RECALL_S)]
        text = f"PRN mask of IODP {iodp}"
        mask = self._newest(masks.timeline, iodp, now, text, 1, PRN_MASK_LIMITS.pa_s)
        if mask.type >= 0:
            return mask
        return self._stated(frames, 0, now, "iodp", "no mask is held for IODP", RECALL_S)

    def _long_term(self, now: Sighting, with_iode: bool) -> Origin:
        by_sat = self._broadcast.long_term.by_sat
        if with_iode:
            return self._stated(by_sat, now.sat, now, "iode", "ephemeris of IODE", _SLOW_S)
        row = _held(by_sat, now.sat, now.time_ns, _SLOW_S)
        return self._frame("long-term correction", by_sat.rows.time_ns[row])

    def _regions(self, now: Sighting) -> Origin:
        newest = self._broadcast.regions.newest_at(now.time_ns)
        if not len(newest):
            return Origin("no service regions")
        held = f"{len(newest)} of {newest.messages[-1]} messages"
        text = f"set of service regions of IODS {newest.iods[-1]} ({held})"
        return Origin(text, 27, int(newest.time_ns[-1]))

    def _corners(self, where: Sighting, time_ns: int) -> dict[int, int]:
        """Maps the grid points of a pierce point's cell to their rows, which are 0 if none."""
        return self._broadcast.grid.around(where.ipp_lat_deg, where.ipp_lon_deg, time_ns)

    def _state(self, row: int, time_ns: int) -> int:
        """Ranks a grid point from good to bad: by its GIVEI, without a delay, and do not use."""
        rows = self._broadcast.grid.points.rows
        if row and rows.delay_m[row] == indices.IGP_DO_NOT_USE_M:
            return _BANNED
        is_stale = older_than(np.array(time_ns), rows.time_ns[row], IONO_LIMITS.pa_s)
        return _WITHOUT_DELAY if is_stale else int(rows.givei[row])

    def _grid(self, now: Sighting, earlier: Sighting | None, reason: Reason) -> Origin:
        if np.isnan(now.ipp_lat_deg) or reason is Reason.NO_IGP_MASK:
            return Origin("no grid")
        masks, corners = self._broadcast.grid_masks, self._corners(now, now.time_ns)
        if not corners:
            south, west = now.ipp_lat_deg // 5 * 5, now.ipp_lon_deg // 5 * 5
            cell = igp.point_at(south + np.array([0, 0, 5, 5]), west + np.array([0, 5, 0, 5]))
            lacking = cell[~masks.holds(cell, now.time_ns)]
            return self._grid_mask(lacking.tolist() or cell.tolist(), now, "lacks")
        states = {point: self._state(row, now.time_ns) for point, row in corners.items()}
        if not earlier or np.isnan(earlier.ipp_lat_deg):
            return self._worst(corners, states, list(corners), now, reason)

        old = self._corners(now, earlier.time_ns)
        if len(moved := np.array(sorted(old.keys() ^ corners.keys()), np.int64)):
            edited = moved[masks.holds(moved, earlier.time_ns) != masks.holds(moved, now.time_ns)]
            return self._grid_mask(edited.tolist() or moved.tolist(), now, "adds or drops")
        if changed := [p for p in corners if states[p] != self._state(old[p], earlier.time_ns)]:
            return self._worst(corners, states, changed, now, Reason.NONE)
        if reason is Reason.NONE and (aged := self._aged(corners, old, now, earlier)):
            return aged
        origin = self._worst(corners, states, list(corners), now, reason)
        return origin._replace(text=f"the pierce point moved beside {origin.text}")

    def _aged(
        self, corners: dict[int, int], old: dict[int, int], now: Sighting, earlier: Sighting
    ) -> Origin | None:
        """Names the grid points whose degradation took a step, or ended with a new delay."""
        mt10, sent_ns = self._broadcast.degradation, self._broadcast.grid.points.rows.time_ns
        row = _held(mt10, 0, now.time_ns, SLOW_LIMITS.npa_s)
        step_ns = max(int(mt10.rows.i_iono_s[row]), 1) * SECOND_NS

        def has_stepped(row: int) -> bool:
            steps = (np.array([now.time_ns, earlier.time_ns]) - sent_ns[row]) // step_ns
            return bool(steps[0] != steps[1])

        stepped = [p for p, row in corners.items() if row and (row != old[p] or has_stepped(row))]
        if not stepped:
            return None
        newest_ns = int(max(sent_ns[corners[point]] for point in stepped))
        return Origin(f"age of the delay at {_named(stepped)}", 26, newest_ns, _places(stepped))

    def _worst(
        self,
        corners: dict[int, int],
        states: dict[int, int],
        among: list[int],
        now: Sighting,
        reason: Reason,
    ) -> Origin:
        """Describes the worst of some points. A cell can spare one, so all that fail are named."""
        timeline = self._broadcast.grid.points
        rows, state = timeline.rows, max(states[point] for point in among)
        if reason is Reason.IGP_NOT_MONITORED and indices.GIVEI_NOT_MONITORED in states.values():
            state = indices.GIVEI_NOT_MONITORED
        fails = state >= indices.GIVEI_NOT_MONITORED
        points = [point for point in (corners if fails else among) if states[point] == state]
        name, places = _named(points), _places(points)
        if state == _WITHOUT_DELAY:
            if row := max((corners[point] for point in points), key=rows.time_ns.__getitem__):
                return Origin(f"delay at {name}", 26, int(rows.time_ns[row]), places)
            return self._grid_mask(points, now, "still awaits a delay (MT26) for")
        since_ns = now.time_ns - _IONO_S * SECOND_NS
        field = "delay_m" if state == _BANNED else "givei"
        row, old = max(
            (_first_to_say(timeline, corners[point], [field], since_ns) for point in points),
            key=lambda found: (found[1] > 0, rows.time_ns[found[0]]),
        )
        text = f"GIVEI {rows.givei[row]}" + (" (not monitored)" if fails else "")
        text += f", was {rows.givei[old]}," if old else ""
        text = "do not use" if state == _BANNED else text
        return Origin(f"{text} at {name}", 26, int(rows.time_ns[row]), places)

    def _grid_mask(self, points: list[int], now: Sighting, verb: str) -> Origin:
        masks, within_s = self._broadcast.grid_masks.by_band, IGP_MASK_LIMITS.pa_s
        bands = np.flatnonzero(np.isin(igp.BAND_POINT, points).any(axis=1))
        held = filter(None, (_held(masks, band, now.time_ns, within_s) for band in bands.tolist()))
        since_ns = now.time_ns - within_s * SECOND_NS
        firsts = [_first_to_say(masks, row, ["members"], since_ns) for row in held]
        if not firsts:
            return Origin(f"no grid mask holds {_named(points)}", points=_places(points))
        row, _ = max(firsts, key=lambda found: (found[1] > 0, masks.rows.time_ns[found[0]]))
        text = f"the grid mask of IODI {masks.rows.iodi[row]} {verb} {_named(points)}"
        return Origin(text, 18, int(masks.rows.time_ns[row]), _places(points))


class _L5Origins(Origins):
    def __init__(self, broadcast: DfmcBroadcast) -> None:
        super().__init__(broadcast)
        self._broadcast = broadcast

    def of_data(self, reason: Reason, now: Sighting, earlier: Sighting | None) -> Origin | None:
        held, name = self._broadcast, reason.name
        if reason in (Reason.NO_MASK, Reason.MASK_TIMED_OUT, Reason.NOT_IN_MASK):
            text = reason.meaning if reason is Reason.NOT_IN_MASK else "satellite mask"
            return self._newest(held.masks, 0, now, text, 31, PRN_MASK_LIMITS.pa_s + RECALL_S)
        if "MT37" in name:
            return self._newest(
                held.parameters, 0, now, "set of degradation parameters", 37, _SLOW_S
            )
        if "DFREI" in name:
            return self.of_term("sigma_udre_m", now, earlier)
        if "MT32" in name or "MT39" in name or reason is Reason.NO_EPHEMERIS_FOR_IODN:
            return self.of_term("delta_udre", now, earlier)
        return None

    def of_term(self, term: str, now: Sighting, earlier: Sighting | None) -> Origin:
        held = self._broadcast
        if term == "sigma_uire_m":
            return Origin("the elevation")
        edition = max(int(held.edition.at(np.array([now.time_ns])).edition[0]), 0)
        key = int(key_of(np.array([now.sat]), edition)[0])
        if term != "sigma_udre_m" and now.sat == held.geo:
            row = _held(held.own_orbits, 0, now.time_ns, _SLOW_S)
            sent_ns = held.own_orbits.rows.older_ns[row]
            return self._frame("orbit of the GEO" if row else "no orbit of the GEO", sent_ns)
        if term != "sigma_udre_m":
            text = "clock and orbit correction"
            return self._newest(held.corrections, key, now, text, 32, _SLOW_S)
        updates = held.dfreis.updates
        row = _held(updates, key, now.time_ns, RECALL_S)
        dfrei = held.dfreis.dfrei[row]
        text = f"DFREI {dfrei}" + (" (do not use)" if dfrei == DFREI_DO_NOT_USE else "")
        return self._frame(text if row else "no DFREI", updates.rows.time_ns[row])
