"""Converts GPS LNAV subframes and Galileo F/NAV pages to ephemerides, and back."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from drivers.vendors.clock import IONOSPHERE_PAGE, NO_TIME, NavigationSet
from drivers.vendors.framer import stream_of
from drivers.vendors.messages import MessageBatch
from drivers.vendors.reader import Findings, row_bytes
from firmware_specs import fnav, lnav
from firmware_specs.bitfields import BitField, bit_fields, mask_of, pack, read_at, unpack
from firmware_specs.bytefields import Octets, dtype_of
from monitor.gnss import gpstime
from monitor.gnss.constants import RAD_PER_SEMICIRCLE
from monitor.gnss.gpstime import SECOND_NS, WEEK_NS, WEEK_S
from monitor.gnss.records import GALILEO_FIT_INTERVAL_S, Ephemerides, Klobuchar
from monitor.gnss.signals import GALILEO_SATS, SAT_LIMIT, is_galileo
from monitor.gnss.table import Array, Ints

#: Columns of `Ephemerides` that LNAV has under the same name, and those it has in semicircles.
SAME_TERMS = (
    *("iode", "health", "af0_s", "af1_s_s", "af2_s_s2", "tgd_s", "sqrt_a", "eccentricity"),
    *("cuc_rad", "cus_rad", "crc_m", "crs_m", "cic_rad", "cis_rad"),
)
_ANGLES = ("m0_rad", "omega0_rad", "i0_rad", "perigee_rad")
_RATES = ("delta_n_rad_s", "omega_dot_rad_s", "i_dot_rad_s")
SEMICIRCLE_TERMS = {name: name.replace("_rad", "_sc") for name in _ANGLES + _RATES}
#: The least time that a GPS signal takes to reach the ground.
GPS_FLIGHT_NS = 67_000_000
#: By the fit flag. A set flag means more than 4 hours, which is 6 at least.
_FIT_INTERVALS_S = np.array([4, 6]) * 3600
#: An issue of data may be used again after 6 hours, so only subframes this close make a set.
_SAME_SET_NS = 3600 * SECOND_NS
#: At the end of its seventh day UTC took its last leap second so far.
_LAST_LEAP_WEEK = 1929
_SUBFRAME_NS = lnav.SUBFRAME_S * SECOND_NS


class _Latest:
    """One satellite's subframes 1, 2 and 3."""

    def __init__(self) -> None:
        self.data = [b""] * 3
        self.content = [b""] * 3  # without the words that change with each broadcast
        self.issue = [-1] * 3
        self.time_ns = [NO_TIME] * 3
        self.whole_since_ns = NO_TIME


class SubframeAssembler:
    """Makes sets of each satellite's latest subframes, in whatever order they come."""

    def __init__(self) -> None:
        self._latest: dict[int, _Latest] = defaultdict(_Latest)

    def add(self, sat: int, number: int, data: bytes, time_ns: int) -> NavigationSet | None:
        """The set that is whole with this subframe. The same one again only if time went back."""
        content = data[lnav.HEAD_BYTES :]
        if number == IONOSPHERE_PAGE:
            return NavigationSet(0, data, content, klobuchar_from_page)
        latest, index = self._latest[sat], number - 1
        latest.data[index], latest.time_ns[index] = data, time_ns
        if content != latest.content[index]:
            latest.content[index], latest.issue[index] = content, data[lnav.ISSUE_BYTE[number]]
            latest.whole_since_ns = NO_TIME
        elif NO_TIME != latest.whole_since_ns <= time_ns:
            return None
        if len(set(latest.issue)) > 1 or max(latest.time_ns) - min(latest.time_ns) > _SAME_SET_NS:
            return None
        latest.whole_since_ns = time_ns
        whole, identity = b"".join(latest.data), b"".join(latest.content)
        return NavigationSet(sat, whole, identity, from_subframes)


def _start_ns(subframe_1: Mapping[str, Any], reference_week: Any) -> Any:
    week = gpstime.full_week(subframe_1["week"], reference_week)
    return gpstime.from_week_tow(week, (subframe_1["end_tow_s"] - lnav.SUBFRAME_S) % WEEK_S)


def subframe_1_end_ns(data: bytes, reference_week: int) -> int:
    terms = unpack(lnav.SUBFRAME_1, np.frombuffer(data, np.uint8)[None])
    return int(_start_ns(terms, reference_week)[0]) + _SUBFRAME_NS


def time_of_week_near(tow_s: Array, near_ns: Ints) -> Ints:
    """NO_TIME for what is no time of week."""
    sane = (tow_s >= 0) & (tow_s < WEEK_S)
    return np.where(sane, gpstime.nearest(tow_s, near_ns, WEEK_NS), NO_TIME)


def lnav_ephemerides(terms: Any, sat: Ints, toe_ns: Ints, toc_ns: Ints) -> Ephemerides:
    """From LNAV's terms in LNAV's units, by the names of its layouts."""
    return Ephemerides(
        time_ns=toe_ns,
        known_ns=toe_ns,
        sat=sat,
        iodc=terms["iodc"],
        ura_m=lnav.URA_BOUNDS_M.take(terms["ura_index"], mode="clip"),
        fit_interval_s=_FIT_INTERVALS_S.take(terms["fit_flag"], mode="clip"),
        toc_ns=toc_ns,
        **{name: terms[name] for name in SAME_TERMS},
        **{
            name: terms[term].astype(np.float64) * RAD_PER_SEMICIRCLE
            for name, term in SEMICIRCLE_TERMS.items()
        },
    )


def from_subframes(data: Octets, sat: Ints, near_ns: Ints) -> Ephemerides:
    """From rows that hold subframes 1, 2 and 3."""
    one, two, three = map(unpack, lnav.EPHEMERIS_SUBFRAMES, np.hsplit(data, 3))
    terms = three | two | one | {"iodc": one["iodc_high"] << 8 | one["iodc_low"]}
    sent_ns = _start_ns(one, near_ns // WEEK_NS)
    toe_ns, toc_ns = (time_of_week_near(terms[name], sent_ns) for name in ("toe_s", "toc_s"))
    return lnav_ephemerides(terms, sat, toe_ns, toc_ns)


def klobuchar_from_page(data: Octets, _: Ints, near_ns: Ints) -> Klobuchar:
    terms = unpack(lnav.IONOSPHERE, data)
    alpha, beta = terms["alpha"] * lnav.ALPHA_STEPS, terms["beta"] * lnav.BETA_STEPS
    return Klobuchar(near_ns, near_ns, alpha, beta)


def to_terms(sets: Ephemerides) -> dict[str, Any]:
    """The inverse of `lnav_ephemerides`. Angles are brought into [-1, 1) semicircles."""
    terms = {name: getattr(sets, name) for name in SAME_TERMS}
    for name, term in SEMICIRCLE_TERMS.items():
        terms[term] = getattr(sets, name) / RAD_PER_SEMICIRCLE
        if name in _ANGLES:
            terms[term] = (np.rint(terms[term] * 2**31) / 2**31 + 1) % 2 - 1
    return terms | {
        "iode_again": sets.iode,
        "iodc": sets.iodc,
        "ura_index": np.searchsorted(lnav.URA_BOUNDS_M[:-1], sets.ura_m),
        "fit_flag": sets.fit_interval_s >= _FIT_INTERVALS_S[1],
        "toe_s": gpstime.week_tow(sets.time_ns)[1],
        "toc_s": gpstime.week_tow(sets.toc_ns)[1],
    }


def _last_end_ns(subframe_id: Ints | int, known_ns: Ints) -> Ints:
    """When the last subframe with this id ended that can have been received by a given time."""
    before_ns = known_ns - GPS_FLIGHT_NS
    return before_ns - (before_ns - subframe_id * _SUBFRAME_NS) % (lnav.FRAME_S * SECOND_NS)


def _subframes(layout: Any, terms: dict[str, Any], subframe_id: Ints | int, end_ns: Ints) -> Octets:
    data = np.zeros((len(end_ns), lnav.SUBFRAME_BYTES), np.uint8)
    head: dict[str, Any] = {"subframe_id": subframe_id, "end_tow_s": end_ns % WEEK_NS // SECOND_NS}
    pack(layout, terms | head, data)
    return data


def to_subframes(sets: Ephemerides, known_ns: Ints) -> Octets:
    """Subframes 1, 2 and 3 as they were last sent before these times. Shape (n, 3, 30)."""
    if (sets.iodc & 0xFF != sets.iode).any():
        raise ValueError("an ephemeris has an IODE that is not the low byte of its IODC")
    start_ns = _last_end_ns(3, known_ns) - 3 * _SUBFRAME_NS
    terms = to_terms(sets) | {
        "week": start_ns // WEEK_NS % gpstime.ERA_WEEKS,
        "iodc_high": sets.iodc >> 8,
        "iodc_low": sets.iodc & 0xFF,
    }
    for name in ("toe_s", "toc_s"):
        terms[name] = np.rint(terms[name] / lnav.EPOCH_STEP_S) * lnav.EPOCH_STEP_S % WEEK_S
    parts = [
        _subframes(layout, terms, number, start_ns + number * _SUBFRAME_NS)
        for number, layout in enumerate(lnav.EPHEMERIS_SUBFRAMES, 1)
    ]
    return np.stack(parts, axis=1)


def to_page(models: Klobuchar, known_ns: Ints) -> Octets:
    """Page 18 of subframe 4, as if it were the last sent before these times."""
    terms = {
        "page": lnav.IONOSPHERE_PAGE,
        "alpha": models.alpha / lnav.ALPHA_STEPS,
        "beta": models.beta / lnav.BETA_STEPS,
        **utc_terms(known_ns),
    }
    return _subframes(lnav.IONOSPHERE, terms, 4, _last_end_ns(4, known_ns))


def utc_terms(time_ns: Ints) -> dict[str, Any]:
    """The UTC terms of page 18. But for the times, they are those that GPS sent in 2019."""
    week, leap_s = time_ns // WEEK_NS, gpstime.leap_seconds(time_ns)
    return {
        "utc_a1_s_s": -5 * 2.0**-50,
        "utc_a0_s": -(2.0**-30),
        "utc_tot_s": time_ns % WEEK_NS // gpstime.DAY_NS * gpstime.DAY_S // 4096 * 4096,
        "utc_week": week % 256,
        "leap_s": leap_s,
        "leap_week": np.minimum(week - 1, _LAST_LEAP_WEEK) % 256,
        "leap_day": 7,
        "next_leap_s": leap_s,
    }


def to_almanac_pages(almanac: Ephemerides) -> Octets:
    """For each row, the page that ended just before its `known_ns`, and the page of its week.

    The shape is (n, 2, 30).
    """
    terms = to_terms(almanac)
    for name in ("omega0_sc", "perigee_sc", "m0_sc"):
        terms[name] = (np.rint(terms[name] * 2**23) / 2**23 + 1) % 2 - 1
    high, low = np.divmod(np.rint(almanac.af0_s * 2**20), 8)
    terms |= {"af0_high_s": high * 2**-17, "af0_low_s": low * 2**-20, "toa_s": terms["toe_s"]}
    terms |= {"page": almanac.sat, "delta_i_sc": terms["i0_sc"] - lnav.ALMANAC_INCLINATION_SC}
    subframe = np.where(almanac.sat > 24, 4, 5)
    page = _subframes(lnav.ALMANAC, terms, subframe, _last_end_ns(subframe, almanac.known_ns))
    terms |= {"page": lnav.ALMANAC_WEEK_PAGE, "week": almanac.time_ns // WEEK_NS % 256, "health": 0}
    week = _subframes(lnav.ALMANAC_WEEK, terms, 5, _last_end_ns(5, almanac.known_ns))
    return np.stack([page, week], axis=1)


def rounded_to_lnav(sets: Ephemerides) -> Ephemerides:
    """The sets as a receiver would get them from the satellites.

    Raises ValueError for a term that is too large for its field.
    """
    data = to_subframes(sets, sets.time_ns).reshape(len(sets), 3 * lnav.SUBFRAME_BYTES)
    return from_subframes(data, sets.sat, sets.time_ns).with_columns(known_ns=sets.known_ns)


_SAME_TERMS = [name for name in SAME_TERMS if name not in ("iode", "health", "tgd_s")]
#: Pages come every 10 s. An IODnav recurs within a day, so only this many pages back make a set.
_SAME_SET_PAGES = 60
_PAGE_TYPES, _PAGE_BYTES, _PAGES_OF_A_SET = 64, 32, len(fnav.PAGES)
#: Where RINEX has the validity flag and the health of E5a in its health word.
_E5A_FLAG_BIT, _E5A_HEALTH_BIT = 3, 4
_SISA_INDICES, _NO_SISA = 126, 255


def fnav_ephemerides(terms: Mapping[str, Any], sat: Ints, near_ns: Ints) -> Ephemerides:
    """By the names of F/NAV's layouts; an angle may be given in radians in place of semicircles."""
    toe_ns = time_of_week_near(terms["toe_s"], near_ns)
    health = terms["without_guarantee"] << _E5A_FLAG_BIT | terms["signal_health"] << _E5A_HEALTH_BIT
    return Ephemerides(
        time_ns=toe_ns,
        known_ns=toe_ns,
        sat=sat,
        iode=terms["iod"],
        iodc=terms["iod"],
        health=health,
        ura_m=fnav.sisa_m(terms["sisa_index"]),
        fit_interval_s=np.array(GALILEO_FIT_INTERVAL_S),
        toc_ns=time_of_week_near(terms["toc_s"], near_ns),
        tgd_s=terms["bgd_s"],
        **{name: terms[name] for name in _SAME_TERMS},
        **{
            name: terms[name] if name in terms else terms[term].astype(float) * RAD_PER_SEMICIRCLE
            for name, term in SEMICIRCLE_TERMS.items()
        },
    )


def to_fnav_terms(sets: Ephemerides) -> dict[str, Any]:
    """The inverse of `fnav_ephemerides`, with the angles both in radians and in semicircles."""
    sisa_index = np.searchsorted(fnav.sisa_m(np.arange(_SISA_INDICES)), sets.ura_m)
    return to_terms(sets) | {
        **{name: getattr(sets, name) for name in SEMICIRCLE_TERMS},
        "svid": sets.sat - GALILEO_SATS.start + 1,
        "iod": sets.iodc,
        "bgd_s": sets.tgd_s,
        "sisa_index": np.where(sisa_index < _SISA_INDICES, sisa_index, _NO_SISA),
        "without_guarantee": sets.health >> _E5A_FLAG_BIT & 1,
        "signal_health": sets.health >> _E5A_HEALTH_BIT & 3,
    }


def terms_for(layout: Any, terms: Mapping[str, Any]) -> dict[str, Any]:
    """Those that a receiver's record has a field for."""
    return {name: terms[name] for name in dtype_of(layout).names or ()}


def to_fnav_pages(sets: Ephemerides) -> Octets:
    """Pages 1 to 4, without their CRC. The shape is (n, 4, 32)."""
    terms = to_fnav_terms(sets)
    pages = np.zeros((len(fnav.PAGES), len(sets), _PAGE_BYTES), np.uint8)
    for (kind, layout), page in zip(fnav.PAGES.items(), pages, strict=True):
        pack(layout, terms | {"type": kind}, page)
    return pages.swapaxes(0, 1)


def rounded_to_fnav(sets: Ephemerides) -> Ephemerides:
    """As `rounded_to_lnav`, for Galileo."""
    content = to_fnav_pages(sets).reshape(len(sets), -1)
    return from_fnav_pages(content, sets.sat, sets.time_ns).with_columns(known_ns=sets.known_ns)


def terms_of(records: Array) -> dict[str, Any]:
    return {name: records[name] for name in records.dtype.names or ()}


def from_fnav_pages(content: Octets, sat: Ints, near_ns: Ints) -> Ephemerides:
    terms: dict[str, Any] = {}
    for layout, pages in zip(fnav.PAGES.values(), np.hsplit(content, len(fnav.PAGES)), strict=True):
        terms |= unpack(layout, pages)
    return fnav_ephemerides(terms, sat, near_ns)


@cache
def _page_forms() -> tuple[Octets, BitField, Ints]:
    """By a page's type: the bits that are the same in each broadcast, and where its IODnav is."""
    masks, starts = np.zeros((_PAGE_TYPES, _PAGE_BYTES), np.uint8), np.zeros(_PAGE_TYPES, np.int64)
    for kind, layout in fnav.PAGES.items():
        (iod,) = (field for field in bit_fields(layout) if field.name == "iod")
        masks[kind], starts[kind] = mask_of(layout, _PAGE_BYTES), iod.start
    return masks, iod, starts


class _LatestPages:
    """One satellite's pages 1 to 4."""

    def __init__(self) -> None:
        self.count = 0  # of all its pages so far
        self.lasting = [b""] * _PAGES_OF_A_SET
        self.issue = [-1] * _PAGES_OF_A_SET
        self.count_at = [0] * _PAGES_OF_A_SET
        #: The set, if the pages have one IODnav.
        self.whole: NavigationSet | None = None


class PageAssembler:
    """Makes sets of each satellite's latest pages 1 to 4, in whatever order they come."""

    def __init__(self) -> None:
        self._latest: dict[int, _LatestPages] = defaultdict(_LatestPages)

    def read(self, messages: MessageBatch, sat: Array, pages: Octets, found: Findings) -> None:
        good = fnav.crc_is_good(pages) & is_galileo(sat) & pages.any(axis=1)
        if not good.all():
            messages = messages.only(good, "it holds no valid Galileo F/NAV page")
            sat, pages = sat[good], pages[good]
        if not len(pages):
            return
        types = unpack(fnav.HEAD, pages)["type"]
        masks, iod, iod_starts = _page_forms()
        lasting, page_starts = pages & masks[types], np.arange(len(pages)) * (8 * _PAGE_BYTES)
        issues = read_at(iod, lasting.ravel(), page_starts + iod_starts[types])
        senders = stream_of(messages.position) * SAT_LIMIT + sat
        rows, sets = [], []
        columns = senders.tolist(), (types - 1).tolist(), issues.tolist(), row_bytes(lasting)
        for row, (sender, index, issue, content) in enumerate(zip(*columns, strict=True)):
            latest = self._latest[sender]
            latest.count += 1
            if not 0 <= index < _PAGES_OF_A_SET:
                continue
            latest.count_at[index] = latest.count
            if content != latest.lasting[index]:
                latest.lasting[index], latest.issue[index] = content, issue
                latest.whole = None
                if len(set(latest.issue)) == 1:
                    whole = b"".join(latest.lasting)
                    latest.whole = NavigationSet(sender % SAT_LIMIT, whole, whole, from_fnav_pages)
            if latest.whole and latest.count - min(latest.count_at) <= _SAME_SET_PAGES:
                rows.append(row)
                sets.append(latest.whole)
        if rows:
            found.add_sets(messages.rows(np.array(rows)), sets)
