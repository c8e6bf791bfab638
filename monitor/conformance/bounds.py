"""The levels that a device may give: no lower than the plain rule's, and not far above ours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from monitor.gnss.gpstime import LONG_AGO_NS, NEVER_NS, SECOND_NS, TAG_SLACK_NS
from monitor.gnss.records import FRAME_RECEPTION_NS
from monitor.gnss.signals import CLOCK_OF, SAT_LIMIT, is_sbas
from monitor.gnss.table import Array, Bools, Floats, Ints, Table, column
from monitor.reasons import Reason
from monitor.results import Results, SatelliteResults
from monitor.sbas.indices import IODF_ALERT, LOST_MESSAGES_S, UDREI_LIMITS, Mode
from monitor.sbas.l1.corrections import WITHOUT_MT10_M, WITHOUT_MT28_M
from monitor.sbas.l5.messages import DfmcMessages
from monitor.sbas.messages import Messages, Receptions
from monitor.settings import K_HORIZONTAL_NPA
from monitor.user.causes import DEGRADATIONS
from monitor.user.least_squares import LeastSquares
from monitor.user.protection_levels import protection_levels_m, root_sum_square

#: A level is held against those of the reference within a second. Tags may be a little off.
WINDOW_NS = SECOND_NS + TAG_SLACK_NS

#: No method of fault detection gives a level below so many times the fault-free σ.
_LEAST_FD_K = 4.0


@dataclass(frozen=True, eq=False)
class LevelTerms(Table):
    """Holds what goes into the levels, in a row for each epoch and satellite."""

    time_ns: Ints = column(np.int64)
    sat: Array = column(np.int16)
    used: Bools = column(bool)
    reason: Array = column(np.uint8)
    direction_enu: Floats = column(np.float64, 3)
    sigma_udre_m: Floats = column()
    delta_udre: Floats = column()
    eps_fc_m: Floats = column()
    eps_rrc_m: Floats = column()
    eps_ltc_m: Floats = column()
    eps_er_m: Floats = column()
    sigma_flt_m: Floats = column()
    sigma_uire_m: Floats = column()
    sigma_tropo_m: Floats = column()
    sigma_air_m: Floats = column()
    udrei: Array = column(np.int16)
    #: It is NaN where sound devices may apply different corrections.
    linearised_residual_m: Floats = column()
    smoothing_s: Floats = column()
    #: How far a sound device's range may be from ours: with the GPS model's terms, and without.
    leeway_m: Floats = column(np.float64, 2, fill=0)

    @classmethod
    def of(cls, satellites: SatelliteResults) -> Self:
        return cls(
            **{name: getattr(satellites, name) for name in cls.layout().keys() - {"leeway_m"}}
        )

    @property
    def sigma_m(self) -> Floats:
        return root_sum_square(
            self.sigma_flt_m, self.sigma_uire_m, self.sigma_tropo_m, self.sigma_air_m
        )

    def _flt_parts_m(self) -> Floats:
        degradations_m = [getattr(self, name) for name in DEGRADATIONS]
        return np.array([self.sigma_udre_m * self.delta_udre, *degradations_m])

    def changed(self, **columns: Floats | float) -> Self:
        """Returns a copy with other terms, and with σ_flt made of them in the same way."""
        other = self.with_columns(**columns)
        old_m, new_m = self._flt_parts_m(), other._flt_parts_m()
        # Whether MT10 asked for a plain sum shows in the result. With one part there is no telling,
        # and no difference.
        summed = self.sigma_flt_m >= old_m.sum(axis=0) - 1e-9
        sum_m = self.sigma_flt_m + (new_m - old_m).sum(axis=0)
        return other.with_columns(sigma_flt_m=np.where(summed, sum_m, root_sum_square(*new_m)))


class Bound:
    """Holds the levels from one GEO in one mode. They are infinite where there is no solution."""

    def __init__(self, results: Results, terms: LevelTerms, mode: Mode) -> None:
        epoch_ns, self.linearisation_m = results.epochs.time_ns, results.epochs.linearisation_m
        self.epoch_ns, self.terms, self.mode = epoch_ns, terms, mode
        self._first_row = np.searchsorted(terms.time_ns, np.append(epoch_ns, epoch_ns[-1] + 1))
        epochs = np.arange(len(epoch_ns))
        self.usable = np.zeros((len(epochs), SAT_LIMIT), bool)
        self.usable[epochs.repeat(np.diff(self._first_row)), terms.sat] = terms.used
        self.levels_m = self._fit(epochs, self.usable)

    def at(self, epoch: int) -> LevelTerms:
        return self.terms[self._first_row[epoch] : self._first_row[epoch + 1]]

    def rows_with(self, epoch: Ints, uses: Bools) -> tuple[LevelTerms, Ints]:
        """Returns the usable rows of these satellites, and which of these epochs each is for."""
        counts = np.diff(self._first_row)[epoch]
        asked = np.arange(len(epoch)).repeat(counts)
        row = np.arange(len(asked)) + (self._first_row[epoch] - counts.cumsum() + counts)[asked]
        kept = uses[asked, self.terms.sat[row]] & self.terms.used[row]
        return self.terms[row[kept]], asked[kept]

    def _fit(self, epoch: Ints, uses: Bools) -> Floats:
        return levels_of(*self.rows_with(epoch, uses), len(epoch), self.mode)

    def levels_with(self, epoch: Ints, uses: Bools) -> Floats:
        """Returns the levels from these satellites, or from all usable ones if none is named."""
        levels_m, at = self.levels_m[epoch], np.flatnonzero(uses.any(axis=1))
        barred = (uses[at] & ~self.usable[epoch[at]]).any(axis=1, keepdims=True)
        levels_m[at] = np.where(barred, np.inf, self._fit(epoch[at], uses[at]))
        return levels_m


def levels_of(terms: LevelTerms, epoch: Ints, epochs: int, mode: Mode) -> Floats:
    """Returns HPL and VPL from all the rows, with shape (epochs, 2)."""
    fit = LeastSquares(epochs, epoch, terms.direction_enu, 0, terms.sigma_m, CLOCK_OF[terms.sat])
    levels_m = np.column_stack(protection_levels_m(fit, mode))
    return np.where(np.isnan(levels_m), np.inf, levels_m)


def in_window(epoch_ns: Ints, first_ns: Ints, last_ns: Ints) -> list[tuple[Ints, Ints]]:
    """Returns pairs of some windows and an epoch in each, which together cover every window."""
    first, end = np.searchsorted(epoch_ns, first_ns), np.searchsorted(epoch_ns, last_ns, "right")
    steps = range(int((end - first).max(initial=0)))
    return [(at := np.flatnonzero(first + step < end), first[at] + step) for step in steps]


def lowest_m(bounds: Sequence[Bound], first_ns: Ints, last_ns: Ints, uses: Bools) -> Floats:
    """Returns the lowest levels of any GEO within each window of time."""
    levels_m = np.full((len(first_ns), 2), np.inf)
    for bound in bounds:
        for at, epoch in in_window(bound.epoch_ns, first_ns, last_ns):
            levels_m[at] = np.minimum(levels_m[at], bound.levels_with(epoch, uses[at]))
    return levels_m


def highest_m(epoch_ns: Ints, levels_m: Floats, first_ns: Ints, last_ns: Ints) -> Floats:
    highest = np.zeros((len(first_ns), 2))
    for at, epoch in in_window(epoch_ns, first_ns, last_ns):
        highest[at] = np.maximum(highest[at], levels_m[epoch])
    return highest


class Hearer(NamedTuple):
    """Describes a user on whom a bound rests."""

    geo: int
    mode: Mode
    #: It has `PlainRuleLink`, and none of our caution.
    plain: bool = False
    #: It does without these tables of messages.
    deaf_to: tuple[str, ...] = ()


_GRID, _DELTA_UDRE = ("iono",), ("service", "covariances")
#: Below this elevation, editions of the troposphere's mapping differ by up to this share.
_LOW_DEG, _LOW_TROPO_SHARE = 4, 0.25


def _lateral_leeway_m(own: SatelliteResults, modelled: SatelliteResults) -> Floats:
    """In NPA a device chooses between grid and GPS model, and need not smooth its code."""
    model_m = abs(modelled.iono_slant_m - own.iono_slant_m)
    rest_m = abs(own.code_raw_m - own.code_smoothed_m)
    rest_m += _LOW_TROPO_SHARE * own.tropo_slant_m * (own.elevation_deg < _LOW_DEG)
    return np.column_stack([model_m, np.maximum(model_m, own.iono_slant_m)]) + rest_m[:, None]


class Reference:
    """Each list has a bound for each GEO that the device may use. Each is made when first asked."""

    def __init__(
        self, geos: Sequence[int], run: Callable[[Hearer], Results], models_ns: Ints
    ) -> None:
        """`models_ns` has the times at which the terms of the GPS ionospheric model came."""
        self.geos, self._run, self.models_ns = geos, run, models_ns
        runs = [run(Hearer(geo, Mode.PA)) for geo in geos]
        #: These are of our own user, in precision approach.
        self.strict = [Bound(each, LevelTerms.of(each.satellites), Mode.PA) for each in runs]
        #: This is what all the GEOs sent.
        self.messages = runs[0].messages
        self.epoch_ns = self.strict[0].epoch_ns

    def _floor(self, geo: int, mode: Mode, deaf_to: tuple[str, ...] = ()) -> Bound:
        results = self._run(Hearer(geo, mode, True, deaf_to))
        terms = LevelTerms.of(results.satellites)
        if mode is Mode.NPA:  # each satellite may take the GPS model in place of the grid
            modelled = self._run(Hearer(geo, mode, True, _GRID)).satellites
            terms = terms.with_columns(
                sigma_uire_m=np.fmin(terms.sigma_uire_m, modelled.sigma_uire_m),
                leeway_m=_lateral_leeway_m(results.satellites, modelled),
            )
        heard = self.messages.of_geo(geo, LONG_AGO_NS, NEVER_NS)
        return Bound(results, relaxed(terms, heard, mode), mode)

    @cached_property
    def floors(self) -> dict[Mode, list[Bound]]:
        """Returns the least levels that the plain rule allows in each mode."""
        return {mode: [self._floor(geo, mode) for geo in self.geos] for mode in Mode}

    @cached_property
    def starting_floors(self) -> dict[Mode, list[Bound]]:
        """Returns those of a device that began to listen late, and has had no MT27 or MT28 yet."""
        return {mode: [self._floor(geo, mode, _DELTA_UDRE) for geo in self.geos] for mode in Mode}

    @cached_property
    def unaugmented(self) -> Bound:
        """Returns a level that no HPL without SBAS can be under."""
        results = self._run(Hearer(self.geos[0], Mode.NPA, True, _GRID))
        terms = LevelTerms.of(results.satellites).with_columns(sigma_flt_m=0)
        sigma_m = terms.sigma_m * _LEAST_FD_K / K_HORIZONTAL_NPA
        terms = terms.with_columns(sigma_uire_m=sigma_m, sigma_tropo_m=0, sigma_air_m=0)
        seen = ~np.isnan(sigma_m) & ~is_sbas(terms.sat)
        return Bound(results, terms.with_columns(used=seen), Mode.NPA)

    @cached_property
    def strict_lateral(self) -> list[Bound]:
        """Returns our own user in NPA, with the larger bound of the grid and of the GPS model."""
        bounds = []
        for geo in self.geos:
            results = self._run(Hearer(geo, Mode.NPA))
            terms = LevelTerms.of(results.satellites)
            model_m = self._run(Hearer(geo, Mode.NPA, False, _GRID)).satellites.sigma_uire_m
            terms = terms.with_columns(sigma_uire_m=np.fmax(terms.sigma_uire_m, model_m))
            bounds.append(Bound(results, terms, Mode.NPA))
        return bounds

    def nearest_epoch(self, time_ns: Ints) -> Ints:
        middles_ns = self.epoch_ns[:-1] + np.diff(self.epoch_ns) // 2
        return np.searchsorted(middles_ns, time_ns)

    @property
    def best_m(self) -> Floats:
        return np.min([bound.levels_m for bound in self.strict], axis=0)

    def worst_m(self, mode: Mode) -> Floats:
        """Returns the worst GEO's levels. They are infinite as one fails, since GEOs change."""
        bounds = self.strict if mode is Mode.PA else self.strict_lateral
        levels_m = np.array([bound.levels_m for bound in bounds])
        solved = np.isfinite(levels_m[:, :, 0])
        worst_m = np.where(solved[:, :, None], levels_m, 0).max(axis=0)
        worst_m[~solved.any(axis=0)] = np.inf
        worst_m[1:][(solved[:, :-1] & ~solved[:, 1:]).any(axis=0)] = np.inf
        return worst_m


# Takes out of our user the caution that goes beyond the rule, so that no device is held to it.
#
# `docs/methods/protection-levels.md` lists that caution, and
# `docs/reference/avionics.md` what is done about it here.

_NULL_TYPE = 63
#: Time enough for the two fast corrections that our user waits for.
_TWO_CORRECTIONS_NS = UDREI_LIMITS.npa_s * SECOND_NS


class UnbrokenLink:
    """Hears a null message from each known GEO in every second in which none came."""

    def __init__(self) -> None:
        self._last_s: dict[int, int] = {}

    def hear(self, messages: Messages, until_ns: int) -> Messages:
        frames, end_s = messages.receptions, (until_ns - FRAME_RECEPTION_NS) // SECOND_NS
        parts = [frames]
        for geo in {*self._last_s, *frames.geo.tolist()}:
            heard_s = frames.time_ns[frames.geo == geo] // SECOND_NS
            first_s = self._last_s[geo] + 1 if geo in self._last_s else int(heard_s[0])
            time_ns = np.setdiff1d(np.arange(first_s, end_s + 1), heard_s) * SECOND_NS
            self._last_s[geo] = max(end_s, first_s - 1)
            kind, alarm = np.array(_NULL_TYPE), np.array(False)
            parts += [Receptions(time_ns, time_ns + FRAME_RECEPTION_NS, np.array(geo), kind, alarm)]
        frames = Receptions.join(parts)
        return replace(messages, receptions=frames[np.argsort(frames.time_ns, kind="stable")])


class PlainRuleLink(UnbrokenLink):
    """On L5 it also counts each age from a message's last bit, a second later than our user."""

    def hear(self, messages: Messages, until_ns: int) -> Messages:
        heard = super().hear(messages, until_ns)
        if not isinstance(heard, DfmcMessages):
            return heard
        aging = {name: rows for name, rows in heard.tables().items() if name != "receptions"}
        later = {name: r.with_columns(time_ns=r.time_ns + SECOND_NS) for name, r in aging.items()}
        return replace(heard, **later)


def latest_ns(moments_ns: Ints, time_ns: Ints) -> Ints:
    padded_ns = np.append(LONG_AGO_NS, np.sort(moments_ns))
    return padded_ns[np.searchsorted(padded_ns, time_ns, "right") - 1]


def _udreis_void(heard: Messages, time_ns: Ints) -> Bools:
    """Marks the times from the fourth lost message until UDREIs have come again."""
    sent_ns = heard.receptions.time_ns
    before_gap = np.append(np.diff(sent_ns) > LOST_MESSAGES_S * SECOND_NS, True)[: len(sent_ns)]
    void_ns = sent_ns[before_gap] + FRAME_RECEPTION_NS + LOST_MESSAGES_S * SECOND_NS + 1
    renewed_ns = np.append(heard.fast.known_ns, heard.integrity.known_ns)
    if isinstance(heard, DfmcMessages):
        on_l5 = heard.dfreis, heard.corrections, heard.geo_shapes
        renewed_ns = np.concatenate([each.known_ns for each in on_l5])
    return latest_ns(void_ns, time_ns) > latest_ns(renewed_ns, time_ns)


_WITHOUT_MT7 = (Reason.NO_MT7, Reason.MT7_TIMED_OUT)
_UNCORRECTED = (
    *(Reason.IODP_MISMATCH, Reason.NO_UDREI, Reason.UDREI_TIMED_OUT),
    *(Reason.FAST_CORRECTION_TIMED_OUT, Reason.NO_LONG_TERM, Reason.LONG_TERM_TIMED_OUT),
    Reason.NO_EPHEMERIS_FOR_IODE,
)


def _with_stand_ins(terms: LevelTerms) -> LevelTerms:
    """NPA may keep a satellite that lacks MT7 or a correction (ICAO Annex 10, B, 3.5.5.6.2)."""
    lacks_mt7 = np.isin(terms.reason, _WITHOUT_MT7)
    uncorrected = np.isin(terms.reason, (*_UNCORRECTED, Reason.NO_RANGE_RATE, *_WITHOUT_MT7))
    uncorrected &= ~terms.used & ~is_sbas(terms.sat)
    undegraded = lacks_mt7 & ~np.isnan(terms.eps_ltc_m)
    flt_m = np.select(
        [undegraded, uncorrected],
        [terms.sigma_udre_m * terms.delta_udre + WITHOUT_MT10_M, WITHOUT_MT28_M],
        terms.sigma_flt_m,
    )
    return terms.with_columns(sigma_flt_m=flt_m, used=terms.used | undegraded | uncorrected)


def relaxed(terms: LevelTerms, heard: Messages, mode: Mode) -> LevelTerms:
    """`terms` are of an aircraft with `PlainRuleLink`; `heard` is what its GEO truly sent."""
    fast, integrity, time_ns = heard.fast, heard.integrity, terms.time_ns

    def soon_after(moments_ns: Ints) -> Bools:
        return time_ns - latest_ns(moments_ns, time_ns) <= _TWO_CORRECTIONS_NS

    mt6_alerts_ns = integrity.known_ns[(integrity.iodf == IODF_ALERT).any(axis=1)]
    alerted = soon_after(np.append(mt6_alerts_ns, fast.known_ns[fast.iodf == IODF_ALERT]))
    # After an alert, implementations form the range rate from different corrections.
    residual_m = np.where(alerted, np.nan, terms.linearised_residual_m)
    terms = terms.changed(eps_rrc_m=terms.eps_rrc_m * ~alerted, linearised_residual_m=residual_m)

    new_iodp = soon_after(fast.known_ns[1:][np.diff(fast.iodp) != 0])
    unrated = terms.eps_fc_m == 0  # under MT7's index 0 no range rate is applied
    excused = (terms.reason == Reason.NO_RANGE_RATE) & (new_iodp | unrated | (mode is Mode.NPA))
    parts_m = terms.sigma_udre_m * terms.delta_udre, terms.eps_fc_m, terms.eps_ltc_m, terms.eps_er_m
    terms = terms.with_columns(
        eps_rrc_m=np.where(excused, 0, terms.eps_rrc_m),
        sigma_flt_m=np.where(excused, np.linalg.norm(parts_m, axis=0), terms.sigma_flt_m),
    )
    # Too few satellites is the reason given to those that could be used, if there were more.
    used = terms.used | (terms.reason == Reason.TOO_FEW_SATELLITES) | excused
    terms = terms.with_columns(used=used & ~np.isnan(terms.sigma_m))
    if mode is Mode.NPA:
        terms = _with_stand_ins(terms)
    void = _udreis_void(heard, time_ns) & (mode is Mode.PA)
    return terms.with_columns(
        used=terms.used & ~void & ~np.isnan(terms.sigma_m),
        reason=np.where(void, Reason.MESSAGES_LOST, terms.reason),
    )
