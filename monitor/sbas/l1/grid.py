"""The ionospheric grid that a user holds, and the delay and bound that it gives along a ray."""

from typing import Any, NamedTuple

import numpy as np

from monitor.gnss.atmosphere import PiercePoints
from monitor.gnss.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.gnss.table import Array, Bools, Floats, Ints, differs_from_previous
from monitor.gnss.timeline import NO_KEY, Timeline
from monitor.kernels import kernel
from monitor.reasons import Reason
from monitor.sbas import indices
from monitor.sbas.indices import IGP_MASK_LIMITS, IONO_LIMITS
from monitor.sbas.l1 import igp
from monitor.sbas.l1.cells import Cells, choose_cells, weights_of
from monitor.sbas.l1.igp import NO_POINT
from monitor.sbas.lookup import ISSUES, RECALL_S, Masks, last_live_ns, older_than
from monitor.sbas.messages import IgpMasks, IonoDelays


class GridTerms(NamedTuple):
    """The terms are NaN, with a reason, where the grid gives no correction."""

    slant_m: Floats
    sigma_uire_m: Floats
    reason: Array


class Corners(NamedTuple):
    """Holds the grid points around some pierce points, with the corners on the first axis."""

    points: Ints
    delay_m: Floats
    usable: Bools
    vertical_m: Floats  # what the user makes of them, where they serve


class GridMasks:
    """Holds MT18. Cells are chosen by the newest live mask of each band."""

    def __init__(self, masks: IgpMasks) -> None:
        self.by_issue = Masks(masks, masks.band * ISSUES + masks.iodi, IGP_MASK_LIMITS)
        self.by_band = by_band = Timeline(masks, masks.band, masks.known_ns)
        ends_ns = last_live_ns(masks.time_ns, IGP_MASK_LIMITS.pa_s) + 1
        #: The grid's shape can change only at these times; before the first it is empty.
        self._changes_ns = np.unique(np.concatenate([masks.known_ns, ends_ns]))
        bands = np.unique(masks.band)[:, None]
        held = by_band.latest(bands, self._changes_ns)
        held *= ~older_than(self._changes_ns, by_band.rows.time_ns[held], IGP_MASK_LIMITS.pa_s)
        # Most masks only repeat the one before.
        edition = np.cumsum(differs_from_previous(by_band.rows.members))
        is_new = differs_from_previous(edition[held.T])
        self._changes_ns, members = self._changes_ns[is_new], by_band.rows.members[held.T[is_new]]
        self._in_mask = np.zeros((len(members) + 1, igp.POINTS), bool)
        spans = np.arange(1, len(self._in_mask))[:, None, None]
        self._in_mask[spans, igp.BAND_POINT[bands, members]] = True
        self._in_mask[:, NO_POINT] = False
        self._any = np.count_nonzero(self._in_mask, axis=1) > 0

    def holds(self, points: Ints, time_ns: int) -> Bools:
        return self._in_mask[np.searchsorted(self._changes_ns, time_ns, side="right"), points]

    def cells(
        self, lat_deg: Floats, lon_deg: Floats, epoch_ns: Ints, epoch: Ints
    ) -> tuple[Cells, Bools]:
        """Returns the cell around each pierce point, and by epoch whether any mask was live."""
        span = np.searchsorted(self._changes_ns, epoch_ns, side="right")
        return choose_cells(lat_deg, lon_deg, self._in_mask, span[epoch]), self._any[span]


class _Delays(NamedTuple):
    """Holds a row for each of those of `Grid.points`."""

    sent_ns: Ints
    recalled_ns: Ints  # the last moment at which the row is recalled
    live_ns: Ints  # and at which it is live
    delay_m: Floats
    sigma_give_m: Floats
    banned: Bools


@kernel(error_model="numpy")
def _degraded_variance_m2(sigma_give_m: float, age_ns: int, mt10: Any) -> float:
    """Degrades a grid point's variance by ICAO Annex 10 vol. I, appendix B, 3.5.5.6.3.1."""
    steps = np.floor(age_ns / (max(mt10.i_iono_s, 1.0) * SECOND_NS))
    eps_m = mt10.c_iono_step_m * steps + mt10.c_iono_ramp_m_s / SECOND_NS * age_ns
    cross_m2 = 0.0 if mt10.rss_iono else 2 * sigma_give_m * eps_m
    return sigma_give_m * sigma_give_m + eps_m * eps_m + cross_m2


@kernel(nogil=True, error_model="numpy")
def _interpolate(
    delays: _Delays,
    mt10s: Array,
    mt10_row: Ints,
    epoch_ns: Ints,
    any_mask: Bools,
    epoch: Ints,
    corners: tuple[Ints, Ints, Bools, Floats],
    serves: Bools,
    vertical: GridTerms,
) -> None:
    """`corners` has their points, their rows, whether those are usable, and their weights."""
    sent_ns, recalled_ns, live_ns, delay_m, sigma_give_m, banned = delays
    points, held, usable, weights = corners
    delays_m, sigmas_m, reasons = vertical
    for ray in range(len(epoch)):
        at, sum_m, sum_m2 = epoch[ray], 0.0, 0.0
        now_ns, mt10 = epoch_ns[at], mt10s[mt10_row[at]]
        reason = Reason.NONE.value
        if serves[ray]:
            for corner in range(4):
                row, weight = np.uintp(held[corner, ray]), weights[corner, ray]
                if banned[row] and now_ns <= recalled_ns[row]:
                    reason = Reason.IGP_DO_NOT_USE.value
                if usable[corner, ray]:
                    age_ns = now_ns - sent_ns[row]
                    sum_m += weight * delay_m[row]
                    sum_m2 += weight * _degraded_variance_m2(sigma_give_m[row], age_ns, mt10)
        elif points[0, ray] == points[1, ray] == NO_POINT:  # a cell lacks one corner at most
            reason = Reason.NO_IGP.value if any_mask[at] else Reason.NO_IGP_MASK.value
        else:
            reason = Reason.NO_IGP_DELAY.value
            for corner in range(4):
                row = np.uintp(held[corner, ray])
                if now_ns > recalled_ns[row]:
                    continue
                if banned[row]:
                    reason = Reason.IGP_DO_NOT_USE.value
                elif now_ns > live_ns[row]:
                    reason = min(reason, Reason.IGP_TIMED_OUT.value)
                elif not usable[corner, ray]:
                    reason = min(reason, Reason.IGP_NOT_MONITORED.value)
        blank = 1.0 if reason == Reason.NONE.value else np.nan
        delays_m[ray], sigmas_m[ray] = sum_m * blank, np.sqrt(abs(sum_m2)) * blank
        reasons[ray] = reason


class Grid:
    """Holds MT26 by grid point. Across a change of IODI a point keeps its last delay."""

    def __init__(self, delays: IonoDelays, masks: GridMasks) -> None:
        self._masks = masks
        ties = masks.by_issue.tie(delays.band * ISSUES + delays.iodi, delays.slot, delays.known_ns)
        point = igp.BAND_POINT[delays.band, ties.member]
        self.points = Timeline(delays, np.where(point == NO_POINT, NO_KEY, point), ties.known_ns)
        mask, rows = np.concatenate([[0], ties.mask[self.points.order]]), self.points.rows
        recalled_ns = last_live_ns(rows.time_ns, IONO_LIMITS.pa_s + RECALL_S)
        recalled_ns = np.minimum(recalled_ns, masks.by_issue.replaced_ns[mask] - 1)
        live_ns = np.minimum(recalled_ns, last_live_ns(rows.time_ns, IONO_LIMITS.pa_s))
        banned = rows.delay_m == indices.IGP_DO_NOT_USE_M
        sigma_m = indices.SIGMA_GIVE_M[rows.givei]
        self._delays = _Delays(rows.time_ns, recalled_ns, live_ns, rows.delay_m, sigma_m, banned)
        self._usable_ns = np.where(rows.givei == indices.GIVEI_NOT_MONITORED, LONG_AGO_NS, live_ns)

    def _held(self, cells: Cells, time_ns: Ints) -> tuple[Ints, Bools]:
        """Returns each corner's newest row, and whether that is live and monitored."""
        held = self.points.latest(cells.points, time_ns)
        return held, time_ns <= self._usable_ns.take(held)

    def around(self, lat_deg: float, lon_deg: float, time_ns: int) -> dict[int, int]:
        """Maps the points of one pierce point's cell to their rows, which are 0 unless recalled."""
        when_ns, epoch = np.array([time_ns]), np.zeros(1, np.int64)
        cells, _ = self._masks.cells(np.array([lat_deg]), np.array([lon_deg]), when_ns, epoch)
        held = self._held(cells, when_ns)[0][:, 0]
        held *= time_ns <= self._delays.recalled_ns[held]
        pairs = zip(cells.points[:, 0].tolist(), held.tolist(), strict=True)
        return {point: row for point, row in pairs if point != NO_POINT}

    def corners(self, lat_deg: Floats, lon_deg: Floats, epoch_ns: Ints, epoch: Ints) -> Corners:
        cells, _ = self._masks.cells(lat_deg, lon_deg, epoch_ns, epoch)
        held, usable = self._held(cells, epoch_ns[epoch])
        delay_m, weights = self.points.rows.delay_m[held], weights_of(cells, usable)[0] * usable
        return Corners(cells.points, delay_m, usable, (weights * delay_m).sum(axis=0))

    def terms(
        self, pierce: PiercePoints, epoch_ns: Ints, epoch: Ints, mt10s: Array, mt10_row: Ints
    ) -> GridTerms:
        """Returns the terms of rays at `epoch_ns[epoch]`. Each epoch has a row of the MT10s."""
        cells, any_mask = self._masks.cells(pierce.lat_deg, pierce.lon_deg, epoch_ns, epoch)
        held, usable = self._held(cells, epoch_ns[epoch])
        weights, serves = weights_of(cells, usable)
        rays = len(epoch)
        terms = GridTerms(np.empty(rays), np.empty(rays), np.empty(rays, np.uint8))
        corners = cells.points, held, usable, weights
        by_epoch = mt10_row, epoch_ns, any_mask
        _interpolate(self._delays, mt10s, *by_epoch, epoch, corners, serves, terms)
        terms.slant_m[:] *= pierce.obliquity
        terms.sigma_uire_m[:] *= pierce.obliquity
        return terms
