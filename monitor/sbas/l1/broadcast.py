"""All that a user holds from one GEO's L1 signal since it was last told not to use it."""

from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from monitor.gnss.ephemeris import EphemerisStore
from monitor.gnss.gpstime import NEVER_NS
from monitor.gnss.table import Bools, Ints, differs_from_previous, last_where
from monitor.gnss.timeline import Timeline
from monitor.reasons import Reason
from monitor.sbas import indices
from monitor.sbas.geo import Broadcast, Columns, HoldingRule
from monitor.sbas.indices import SLOW_LIMITS
from monitor.sbas.l1 import igp
from monitor.sbas.l1.fast import LONGEST_LIFE_S, FastDegradationState, FastHistory
from monitor.sbas.l1.grid import Grid, GridMasks
from monitor.sbas.l1.regions import FullCycle, ServiceRegions
from monitor.sbas.log import BroadcastLog, CovarianceLog, GridLog, SatelliteLog, UdreiLog
from monitor.sbas.lookup import (
    RECALL_S,
    BySatellite,
    Query,
    SatelliteMasks,
    older_than,
)
from monitor.sbas.messages import (
    Covariances,
    Degradation,
    GeoNavigation,
    LongTermCorrections,
    Messages,
)
from monitor.settings import SbasSettings

_FAST_MEMORY_S = indices.UDREI_LIMITS.npa_s + RECALL_S + 2 * LONGEST_LIFE_S
_SLOW_MEMORY_S = indices.SLOW_LIMITS.npa_s + RECALL_S
_IONO_MEMORY_S = indices.IONO_LIMITS.npa_s + RECALL_S
_MASK_MEMORY_S = max(_FAST_MEMORY_S, _SLOW_MEMORY_S) + indices.PRN_MASK_LIMITS.npa_s
_GRID_MASK_MEMORY_S = _IONO_MEMORY_S + indices.IGP_MASK_LIMITS.npa_s
_TIED = ("fast", "fast_degradation", "long_term", "covariances")


class LongTermState:
    def __init__(self, rows: LongTermCorrections, masks: SatelliteMasks) -> None:
        self.by_sat = by_sat = BySatellite(rows, masks)
        first = last_where(~by_sat.continues | differs_from_previous(by_sat.rows.iode))
        #: Each row points to the satellite's last correction that named another IODE, or 0.
        self._other_iode = (first - 1) * by_sat.continues[first]

    def choose(self, query: Query, wanted: Bools, store: EphemerisStore) -> tuple[Ints, Ints]:
        """Returns the newest live correction whose ephemeris is held, and that set; else 0."""
        rows = self.by_sat.rows
        held = self.by_sat.held(query) * wanted
        stale = query.timed_out(rows.time_ns[held], SLOW_LIMITS)
        reasons = Reason.NO_LONG_TERM, Reason.LONG_TERM_TIMED_OUT
        query.refuse_stale(stale & wanted, rows.time_ns[held], SLOW_LIMITS, *reasons)

        held, ephemeris = held * ~stale, np.zeros(len(held), np.int64)
        while len(at := np.flatnonzero((held > 0) & (ephemeris == 0))):
            iode = rows.iode[held[at]]
            ephemeris[at] = store.with_iode(query.sat[at], iode, query.epoch_ns, query.epoch[at])
            lacking = at[ephemeris[at] == 0]
            if len(lacking):
                held[lacking] = self._other_iode[held[lacking]]
                held = self.by_sat.if_in_force(held, query)
                held *= ~query.timed_out(rows.time_ns[held], SLOW_LIMITS)
        query.refusals.add(~stale & (ephemeris == 0), Reason.NO_EPHEMERIS_FOR_IODE)
        return held, ephemeris


class L1Broadcast(Broadcast):
    RETENTION: ClassVar = {
        # The last frame tells a lost GEO from one that was never heard.
        "receptions": HoldingRule(_FAST_MEMORY_S, ("link",), keeps_last=True),
        "prn_masks": HoldingRule(_MASK_MEMORY_S, ("masks", *_TIED)),
        "fast": HoldingRule(_FAST_MEMORY_S, ("fast",)),
        "integrity": HoldingRule(_FAST_MEMORY_S, ("fast",)),
        "fast_degradation": HoldingRule(_SLOW_MEMORY_S, ("fast_degradation",)),
        "geo_navigation": HoldingRule(_SLOW_MEMORY_S, ("geo_navigation",)),
        "degradation": HoldingRule(_SLOW_MEMORY_S, ("degradation",), keeps_last=True),
        "igp_masks": HoldingRule(_GRID_MASK_MEMORY_S, ("grid_masks", "grid")),
        "long_term": HoldingRule(_SLOW_MEMORY_S, ("long_term",)),
        "iono": HoldingRule(_IONO_MEMORY_S, ("grid",)),
        "service": HoldingRule(0, ()),
        "covariances": HoldingRule(_SLOW_MEMORY_S, ("covariances",)),
    }

    def __init__(self, geo: int, settings: SbasSettings, before_alarm: Self | None) -> None:
        super().__init__(geo, settings, before_alarm)
        self._messages, self.regions, self.full_cycle = Messages(), ServiceRegions(), FullCycle()
        #: From these times the GEO is known to send MT27 and MT28. That much outlasts an alarm.
        self.sends_mt27_ns: int = before_alarm.sends_mt27_ns if before_alarm else NEVER_NS
        self.sends_mt28_ns: int = before_alarm.sends_mt28_ns if before_alarm else NEVER_NS

    def receive(self, messages: Messages) -> None:
        super().receive(messages)
        self.regions.receive(messages.service)
        self.full_cycle.receive(messages.receptions)
        self.sends_mt27_ns = int(messages.service.known_ns.min(initial=self.sends_mt27_ns))
        self.sends_mt28_ns = int(messages.covariances.known_ns.min(initial=self.sends_mt28_ns))

    def withdraw(self, sent_ns: Ints) -> None:
        super().withdraw(sent_ns)
        self.full_cycle = FullCycle()
        if self.regions.came_in(sent_ns):
            self.regions = ServiceRegions()

    def forget_before(self, time_ns: int) -> None:
        super().forget_before(time_ns)
        self.regions.forget_before(time_ns)
        self.full_cycle.forget_before(time_ns)

    @cached_property
    def masks(self) -> SatelliteMasks:
        return SatelliteMasks(self._messages.prn_masks)

    @cached_property
    def fast(self) -> FastHistory:
        return FastHistory(self._messages.fast, self._messages.integrity, self.masks, self.link)

    @cached_property
    def fast_degradation(self) -> FastDegradationState:
        return FastDegradationState(self._messages.fast_degradation, self.masks)

    @cached_property
    def long_term(self) -> LongTermState:
        return LongTermState(self._messages.long_term, self.masks)

    @cached_property
    def covariances(self) -> BySatellite[Covariances]:
        return BySatellite(self._messages.covariances, self.masks)

    @cached_property
    def degradation(self) -> Timeline[Degradation]:
        rows = self._messages.degradation
        return Timeline.of_one_key(rows, rows.known_ns)

    @cached_property
    def geo_navigation(self) -> Timeline[GeoNavigation]:
        rows = self._messages.geo_navigation
        return Timeline.of_one_key(rows, rows.known_ns)

    @cached_property
    def grid_masks(self) -> GridMasks:
        return GridMasks(self._messages.igp_masks)

    @cached_property
    def grid(self) -> Grid:
        return Grid(self._messages.iono, self.grid_masks)

    def log(self, received: Messages, after_ns: int) -> BroadcastLog:
        def changes(timeline: Timeline[Any], limits: indices.TimeLimits) -> tuple[Ints, Columns]:
            index = timeline.known_after(after_ns)
            known_ns, sent_ns = timeline.known_ns[index], timeline.rows.time_ns[index]
            live = ~older_than(known_ns, sent_ns, limits.npa_s)
            stamps = {"time_ns": sent_ns[live], "known_ns": known_ns[live], "geo": self.geo}
            return index[live], stamps

        found: dict[str, Any] = {}
        if len(received.prn_masks) or len(received.fast) or len(received.integrity):
            updates = self.fast.updates
            at, stamps = changes(updates, indices.UDREI_LIMITS)
            rows = updates.rows
            recent = ~older_than(rows.time_ns[at], rows.time_ns[at - 1], RECALL_S)
            found["udreis"] = UdreiLog(
                **stamps,
                sat=updates.key[at],
                udrei=rows.udrei[at],
                previous=np.where(updates.continues[at] & recent, rows.udrei[at - 1], -1),
                alert=rows.iodf[at] == indices.IODF_ALERT,
                with_correction=rows.time_ns[at] == rows.correction_ns[at],
            )
        if len(received.prn_masks) or len(received.long_term):
            at, stamps = changes(self.long_term.by_sat, indices.SLOW_LIMITS)
            found["long_term"] = SatelliteLog(**stamps, sat=self.long_term.by_sat.key[at])
        if len(received.prn_masks) or len(received.covariances):
            held = self.covariances
            at, stamps = changes(held, indices.SLOW_LIMITS)
            found["covariances"] = CovarianceLog(
                **stamps, sat=held.key[at], scale=held.rows.scale[at], factor=held.rows.factor[at]
            )
        if len(received.igp_masks) or len(received.iono):
            points = self.grid.points
            at, stamps = changes(points, indices.IONO_LIMITS)
            lat_deg, lon_deg = igp.position_deg(points.key[at])
            found["grid"] = GridLog(
                **stamps,
                lat_deg=lat_deg,
                lon_deg=lon_deg,
                delay_m=points.rows.delay_m[at],
                givei=points.rows.givei[at],
            )
        return BroadcastLog(**found)
