"""Defines the defects of `tools/mutants.py` that no layout gives: tables, time-outs and logic.

Most of them replace a constant or a function of the engine while the device runs.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from firmware_specs.sbas import l5 as l5_layouts
from monitor.conformance.answers import MODES, Answers
from monitor.gnss import atmosphere, ephemeris, gpstime
from monitor.gnss.records import Records
from monitor.gnss.table import Array
from monitor.sbas import geo, indices, lookup
from monitor.sbas.indices import Mode, TimeLimits
from monitor.sbas.l1 import broadcast, corrections, fast, grid, regions
from monitor.sbas.l1.cells import Cells
from monitor.sbas.l5 import broadcast as l5_broadcast
from monitor.sbas.messages import Messages
from monitor.user import protection_levels, smoothing, solution

Patch = Callable[[], AbstractContextManager[Any]]
#: A wrong entry of a table is this share of the right one.
_WRONG_SHARE = 0.9
#: A level is held against the reference's within a second, so this is the least that can show.
_TOO_LONG_S = 2


def _same(given: Any, *_: Any) -> Any:
    return given


class Mutant(NamedTuple):
    """Describes a defect by what it does at each step from input to output."""

    name: str
    decode: Callable[[Records], Records] = _same
    hear: Callable[[Messages, int], Messages] = _same
    patched: Patch = nullcontext
    say: Callable[[Answers], Answers] = _same


def combined(name: str, parts: Sequence[Mutant]) -> Mutant:
    @contextmanager
    def patched() -> Iterator[None]:
        with ExitStack() as stack:
            for part in parts:
                stack.enter_context(part.patched())
            yield

    def chained(step: str) -> Callable[..., Any]:
        return lambda x, *more: reduce(lambda y, part: getattr(part, step)(y, *more), parts, x)

    return Mutant(name, chained("decode"), chained("hear"), patched, chained("say"))


def _with(name: str, owner: object, attribute: str, value: object) -> Mutant:
    return Mutant(name, patched=partial(patch.object, owner, attribute, value))


def _around(name: str, owner: object, attribute: str, wrong: Callable[..., Any]) -> Mutant:
    """`wrong` takes the right function, and then its arguments."""
    right = getattr(owner, attribute)
    return _with(name, owner, attribute, lambda *given: wrong(right, *given))


def _hearing(name: str, table: str, **columns: Callable[[Any], Any]) -> Mutant:
    """Each function takes the table, and returns its column."""

    def hear(messages: Messages, _: int) -> Messages:
        rows = getattr(messages, table)
        wrong = rows.with_columns(**{column: make(rows) for column, make in columns.items()})
        return replace(messages, **{table: wrong})

    return Mutant(name, hear=hear)


def _saying(name: str, **columns: Callable[[Answers], Any]) -> Mutant:
    return Mutant(name, say=lambda a: a.with_columns(**{n: make(a) for n, make in columns.items()}))


def _entry(name: str, table: Array, index: int, value: float) -> Mutant:
    @contextmanager
    def patched() -> Iterator[None]:
        right, table[index] = table[index], value
        try:
            yield
        finally:
            table[index] = right

    return Mutant(name, patched=patched)


def _entries(label: str, table: Array) -> Iterator[Mutant]:
    for index in np.flatnonzero(table > 0).tolist():
        yield _entry(f"table {label}[{index}] too small", table, index, _WRONG_SHARE * table[index])


def _longer(limits: TimeLimits, mode: Mode) -> TimeLimits:
    return limits._replace(**{f"{mode.name.lower()}_s": limits.timeout_s(mode) + _TOO_LONG_S})


def _slow_timeout(what: str, mode: Mode, owner: object, function: str) -> Mutant:
    """Several messages share one constant, so it is replaced only inside one function."""

    def wrong(right: Callable[..., Any], *given: Any) -> Any:
        with patch.object(corrections, "SLOW_LIMITS", _longer(indices.SLOW_LIMITS, mode)):
            return right(*given)

    return _around(f"time-out of {what} in {mode.name}", owner, function, wrong)


def _timeouts(module: object, modes: Sequence[Mode], **names: str) -> Iterator[Mutant]:
    for constant, what in names.items():
        for mode in modes:
            limits = _longer(getattr(module, constant), mode)
            yield _with(f"time-out of {what} in {mode.name}", module, constant, limits)


def _fast_timeout(index: int, mode: Mode) -> Mutant:
    def wrong(right: Callable[[Mode], Array], asked: Mode) -> Array:
        return right(asked) + _TOO_LONG_S * ((np.arange(16) == index) & (asked is mode))

    name = f"time-out of fast corrections[{index}] in {mode.name}"
    return _around(name, indices, "fast_timeouts_s", wrong)


def _of_l1_timeouts() -> Iterator[Mutant]:
    both = (Mode.PA, Mode.NPA)
    yield from _timeouts(fast, both, UDREI_LIMITS="the UDREI", SLOW_LIMITS="MT7")
    yield from _timeouts(broadcast, both, SLOW_LIMITS="long-term corrections")
    yield from _timeouts(lookup, both, PRN_MASK_LIMITS="MT1")
    yield from _timeouts(grid, [Mode.PA], IGP_MASK_LIMITS="MT18", IONO_LIMITS="MT26")
    yield from _timeouts(regions, [Mode.PA], SERVICE_LIMITS="MT27")
    for mode in both:
        yield _slow_timeout("MT9", mode, corrections.L1Corrections, "_add_geo")
        yield _slow_timeout("MT10", mode, corrections, "live_degradation")
        yield _slow_timeout("MT28", mode, corrections.L1Corrections, "_delta_udre")
        yield from (_fast_timeout(index, mode) for index in range(16))
    yield _with("time-out of the range rate", fast, "_RATE_LIFE_INTERVALS", 9)
    yield _with("time-out of the link", lookup, "LOST_MESSAGES_S", indices.LOST_MESSAGES_S + 1)
    yield _with("type 0 is forgotten after 30 s", geo, "ALARM_HOLD_S", 30)


def _weights(name: str, wrong: Callable[[Any, Array, Array], Array]) -> Mutant:
    """`wrong` takes the cells, the right weights and the usable corners."""

    def weights_of(right: Callable[..., Any], cells: Cells, usable: Array) -> Any:
        weights, serves = right(cells, usable)
        return wrong(cells, weights, usable), serves

    return _around(name, grid, "weights_of", weights_of)


def _renormalised(cells: Cells, weights: Array, usable: Array) -> Array:
    x, y = cells.x, cells.y
    square = np.stack([(1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y]) * usable
    return np.where(usable.all(axis=0), weights, square / square.sum(axis=0))


def _pierce(name: str, **wrong: Callable[[Any, Any], Array]) -> Mutant:
    """Each function takes the users and the right pierce points."""

    def pierce_points(right: Callable[..., Any], users: Any, direction: Array, *user: Array) -> Any:
        users = users[user[0]] if user else users
        points = right(users, direction)
        return points._replace(**{part: make(users, points) for part, make in wrong.items()})

    return _around(name, atmosphere, "pierce_points", pierce_points)


def _of_the_grid() -> Iterator[Mutant]:
    yield _weights("grid: nearest point", lambda _, w, __: 1.0 * (w == w.max(axis=0)))
    yield _weights("grid: equal weights", lambda _, __, usable: usable / usable.sum(axis=0))
    yield _weights(
        "grid: x and y swapped", lambda _, w, u: np.where(u.all(axis=0), w[[0, 2, 1, 3]], w)
    )
    yield _weights("grid: a triangle takes a square's weights", _renormalised)
    yield _around(
        "grid: no virtual points at 85°",
        grid,
        "weights_of",
        lambda right, c, usable: right(c._replace(polar_share=c.polar_share * np.nan), usable),
    )
    yield _around(
        "grid: used outside its triangle",
        grid,
        "weights_of",
        lambda right, cells, usable: (right(cells, usable)[0], usable.sum(axis=0) >= 3),
    )
    yield _with("grid: 'do not use' is a delay", indices, "IGP_DO_NOT_USE_M", -1)
    yield _with("grid: shell at 450 km", atmosphere, "EARTH_OVER_SHELL", 6378.1363 / 6828.1363)
    yield _pierce("grid: no obliquity", obliquity=lambda _, p: np.ones_like(p.obliquity))
    yield _pierce(
        "grid: looked up at the user",
        lat_deg=lambda u, _: u.lat_deg,
        lon_deg=lambda u, _: u.lon_deg,
    )
    yield _pierce(
        "grid: stops at the date line",
        lon_deg=lambda u, p: np.where(
            abs(p.lon_deg - u.lon_deg) > 180, np.sign(u.lon_deg) * 179.9, p.lon_deg
        ),
    )
    yield _pierce("grid: stops at 75°", lat_deg=lambda _, p: np.clip(p.lat_deg, -74.9, 74.9))
    yield _pierce("grid: stops at 60°", lat_deg=lambda _, p: np.clip(p.lat_deg, -59.9, 59.9))
    yield _hearing("grid: RSS_iono always set", "degradation", rss_iono=lambda _: True)
    for low_deg, high_deg in ((0, 20), (20, 55), (55, 90)):

        def smaller(
            right: Any,
            delay_m: Array,
            lat_deg: Array,
            slant: Array,
            zone: Any = (low_deg, high_deg),
        ) -> Array:
            inside = (abs(lat_deg) > zone[0]) & (abs(lat_deg) <= zone[1])
            return right(delay_m, lat_deg, slant) * np.where(inside, _WRONG_SHARE, 1)

        yield _around(
            f"table τ from {low_deg}° too small", atmosphere, "klobuchar_sigma_m", smaller
        )


def _of_the_issues() -> Iterator[Mutant]:
    """Each takes one type to be for the newest mask, whatever issue it names."""

    def hear(table: str, masks: str, issue: str, messages: Messages, _: int) -> Messages:
        rows, held = getattr(messages, table), getattr(messages, masks)
        if not len(held):
            return messages
        newest = np.maximum(np.searchsorted(held.time_ns, rows.time_ns) - 1, 0)
        return replace(
            messages, **{table: rows.with_columns(**{issue: getattr(held, issue)[newest]})}
        )

    for table in ("fast", "fast_degradation", "long_term", "covariances"):
        yield Mutant(f"{table} whatever its IODP", hear=partial(hear, table, "prn_masks", "iodp"))
    yield Mutant("MT26 whatever its IODI", hear=partial(hear, "iono", "igp_masks", "iodi"))


def _without(name: str, table: str, lost: Callable[[Any, Array], Array]) -> Mutant:
    """`lost` takes the table and the type of each row's message, and marks the rows to drop."""

    def hear(messages: Messages, _: int) -> Messages:
        rows, frames = getattr(messages, table), messages.receptions
        types = frames.type[np.searchsorted(frames.time_ns, rows.time_ns)]
        return replace(messages, **{table: rows[~lost(rows, types)]})

    return Mutant(name, hear=hear)


def _of_the_parts() -> Iterator[Mutant]:
    yield _without("MT24's fast half dropped", "fast", lambda _, types: types == 24)
    yield _without("MT24's long-term half dropped", "long_term", lambda _, types: types == 24)
    yield _without("fast corrections with IODF 3 dropped", "fast", lambda r, _: r.iodf == 3)
    yield _without(
        "only a message's first long-term correction",
        "long_term",
        lambda rows, _: np.diff(rows.time_ns, prepend=0) == 0,
    )
    yield _without("no bands 9 and 10", "igp_masks", lambda rows, _: rows.band > 8)
    yield _with("three lost messages are four", lookup, "LOST_MESSAGES_S", 3)
    yield Mutant(
        "only the first ephemeris",
        lambda r: replace(r, ephemerides=r.ephemerides[np.unique(r.ephemerides.sat, True)[1]]),
    )


def _of_the_models() -> Iterator[Mutant]:
    levels, zenith = (
        protection_levels,
        partial(_around, owner=atmosphere, attribute="zenith_delay_m"),
    )
    yield _with("K_V is 5.26", levels, "K_VERTICAL", 5.26)
    yield _with("K_H is 5.92", levels, "K_HORIZONTAL_PA", 5.92)
    yield _with("K_H of NPA is that of PA", levels, "K_HORIZONTAL_NPA", 6.0)
    yield _with("no σ_tropo", atmosphere, "SIGMA_ZENITH_M", 0)
    yield _with("σ_noise is that of aad-b", levels, "_GPS_NOISE_M", 0.15)
    yield _with("a GEO has the noise of GPS", levels, "_GEO_NOISE_M", 0.36)
    yield _with("no 8 m without MT10", corrections, "WITHOUT_MT10_M", 0)
    yield _with("no 60 m without MT28", corrections, "WITHOUT_MT28_M", 0)
    yield _with("GEO ranging with URA 15", corrections, "URA_DO_NOT_RANGE", 16)
    yield _around(
        "the mask is 2° too low",
        solution.geodesy,
        "elevation_deg",
        lambda right, ray: np.where(right(ray) > 3, np.maximum(right(ray), 5), right(ray)),
    )
    yield _with("UDREI 12 in PA", indices, "UDREI_PRECISION_LIMIT", 12)
    yield zenith("no troposphere", wrong=lambda right, *given: 0 * right(*given))
    yield zenith(
        "troposphere at sea level", wrong=lambda right, lat, h, day: right(lat, 0 * h, day)
    )
    yield zenith(
        "troposphere of the north", wrong=lambda right, lat, h, day: right(abs(lat), h, day)
    )
    yield _with("troposphere without seasons", atmosphere, "_SEASONAL", 0 * atmosphere._SEASONAL)
    yield _with("troposphere mapped by 1/sin E", atmosphere, "mapping", lambda sine: 1 / sine)
    yield _with("no Earth rotation in flight", ephemeris, "FLIGHT_TURN_RAD_M", 0.0)
    yield _with("no relativity", ephemeris, "_RELATIVITY_S_PER_SQRT_M", 0)
    yield _with("WGS 84's gravitational constant", ephemeris, "EARTH_GM_M3_S2", 3.986004418e14)
    yield _with(
        "no carrier smoothing",
        smoothing.Smoother,
        "smooth",
        lambda _, rows: smoothing.Smoothed(rows.code_m, 0 * rows.code_m, 0 * rows.code_m),
    )
    yield _sets(
        "no week roll-over in toe",
        time_ns=lambda s: s.known_ns - s.known_ns % gpstime.WEEK_NS + s.time_ns % gpstime.WEEK_NS,
    )
    yield _hearing(
        "no day roll-over in t0",
        "long_term",
        t0_ns=lambda r: r.time_ns - r.time_ns % gpstime.DAY_NS + r.t0_ns % gpstime.DAY_NS,
    )
    yield _hearing("t0 is the time of the message", "long_term", t0_ns=lambda rows: rows.time_ns)
    yield _hearing("RSS_UDRE always set", "degradation", rss_udre=lambda _: True)
    yield _hearing(
        "MT28's matrix transposed", "covariances", factor=lambda r: np.triu(r.factor.swapaxes(1, 2))
    )
    yield _hearing("MT6 whatever its IODF", "integrity", iodf=lambda _: indices.IODF_ALERT)
    for name, wrong in {
        "no range rate": lambda t: t._replace(rrc_term_m=0 * t.rrc_term_m),
        "range rate with the wrong sign": lambda t: t._replace(rrc_term_m=-t.rrc_term_m),
        "no ε_rrc": lambda t: t._replace(eps_rrc_m=0 * t.eps_rrc_m),
        "no ε_er for a fast correction": lambda t: t._replace(past_precision_timeout=t.udrei > 99),
    }.items():
        yield _around(name, fast.FastHistory, "terms", lambda right, *a, w=wrong: w(right(*a)))
    yield _saying("height 0.6 m too high", height_m=lambda a: a.height_m + 0.6)
    yield _saying("position 0.6 m too far north", lat_deg=lambda a: a.lat_deg + 0.6 / 111_000)
    yield _saying(
        "NPA level 1.5 times too high", hpl_m=lambda a: a.hpl_m * np.where(a.lateral, 1.5, 1)
    )


def _sets(name: str, **columns: Callable[[Any], Any]) -> Mutant:
    def decode(records: Records) -> Records:
        sets = records.ephemerides
        wrong = sets.with_columns(**{column: make(sets) for column, make in columns.items()})
        return replace(records, ephemerides=wrong)

    return Mutant(name, decode)


def _read_as_0(table: str, column: str, index: int) -> Mutant:
    def wrong(rows: Any) -> Array:
        return np.where(getattr(rows, column) == index, 0, getattr(rows, column))

    return _hearing(f"{column.upper()} {index} read as 0", table, **{column: wrong})


def _without_exponent_bit(rows: Any) -> Array:
    """Returns what is left of MT28's scale factor without the middle bit of its exponent."""
    return np.where((np.log2(rows.scale).astype(int) + 5) & 2, 0.25, 1)


def of_one_device() -> list[Mutant]:
    """Lists the defects of a device that passed every scenario of the first release."""
    terms = "c_covariance", "c_iono_ramp_m_s", "c_ltc_v0_m", "c_er_m"
    turned = "position_m", "velocity_m_s", "af0_s", "af1_s_s"
    return [
        combined(
            "UDREI 13 in PA",
            [
                _with("", indices, "UDREI_PRECISION_LIMIT", 13),
                _around("", fast.FastHistory, "terms", _barring_12),
            ],
        ),
        _read_as_0("iono", "givei", 14),
        _read_as_0("fast", "udrei", 7),
        _read_as_0("fast", "udrei", 9),
        _hearing("fixed MT7", "fast_degradation", ai=lambda _: 10, latency_s=lambda _: 1),
        _hearing("fast corrections subtracted", "fast", prc_m=lambda rows: -rows.prc_m),
        _hearing(
            "long-term corrections subtracted",
            "long_term",
            **{name: lambda rows, name=name: -getattr(rows, name) for name in turned},
        ),
        *(_hearing(f"no {name}", "degradation", **{name: lambda _: 0}) for name in terms),
        _hearing(
            "a bit of MT28's exponent lost",
            "covariances",
            factor=lambda rows: rows.factor * _without_exponent_bit(rows)[:, None, None],
            scale=lambda rows: rows.scale * _without_exponent_bit(rows),
        ),
        _hearing("no δUDRE outside the regions", "service", outside_index=lambda _: 0),
        _saying("always LPV", mode=lambda _: MODES.index("LPV")),
        _saying("no NPA output", hpl_m=lambda a: np.where(a.lateral, np.nan, a.hpl_m)),
    ]


def _barring_12(
    right: Callable[..., Any], history: Any, held: Array, query: Any, *more: Any
) -> Any:
    terms = right(history, held, query, *more)
    query.refusals.add((terms.udrei == 12) & (query.mode is Mode.PA), fast.Reason.UDREI_ABOVE_11)
    return terms


def of_l1() -> list[Mutant]:
    return [
        *_entries("σ_UDRE", indices.SIGMA_UDRE_M),
        *_entries("σ_GIVE", indices.SIGMA_GIVE_M),
        *_entries("a", indices.FAST_DEGRADATION_M_S2),
        *_entries("δUDRE", indices.REGION_DELTA_UDRE),
        *_of_l1_timeouts(),
        *_of_the_grid(),
        *_of_the_issues(),
        *_of_the_parts(),
        *_of_the_models(),
        *of_one_device(),
        combined("all the defects of that device", of_one_device()),
    ]


def of_l5() -> list[Mutant]:
    names = {"DFREI_LIMITS": "the DFREI", "MASK_LIMITS": "MT31", "PARAMETER_LIMITS": "MT37"}
    # Our user counts a second less than the rule allows.
    with patch(f"{__name__}._TOO_LONG_S", _TOO_LONG_S + 1):
        timeouts = list(_timeouts(l5_broadcast, (Mode.PA, Mode.NPA), **names))
    return [
        *_entries("σ_DFRE offset", l5_layouts.DFRE_OFFSET_M),
        *_entries("σ_DFRE step", l5_layouts.DFRE_STEP_M),
        *timeouts,
        _hearing("time-out of MT32", "parameters", i_valid_s=lambda rows: rows.i_valid_s + 3),
    ]
