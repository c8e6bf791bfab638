"""SBAS L1 messages with their indices spelt out and their slots named, many frames at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from construct import Construct

from firmware_specs.bitfields import unpack
from firmware_specs.sbas import l1
from firmware_specs.sbas.frame import DATA_START_BIT, l1_message_type
from hil.decoding.listing import Nested, Values, distinct_values, only
from monitor.gnss.records import SbasFrames
from monitor.gnss.signals import is_gps, is_sbas, sat_name
from monitor.gnss.table import Array, Bools, Floats, Ints
from monitor.sbas import indices
from monitor.sbas.covariance import covariance_factor, covariance_scale
from monitor.sbas.indices import Mode
from monitor.sbas.l1 import igp

#: These types give UDREIs.
UDREI_TYPES = (0, 2, 3, 4, 5, 6, 24)
_GLONASS_NUMBERS = range(38, 62)
_FLAGS = {"rss_udre", "rss_iono", "glonass_offset_given", "rectangle", "mask"}
#: A key of a mask is its GEO times this, plus its band and issue.
_KEYS = 64


def _name(number: int) -> str:
    if is_gps(number) or is_sbas(number):
        return sat_name(number)
    return f"R{number - 37:02d}" if number in _GLONASS_NUMBERS else f"#{number}"


def rounded(value: float) -> float:
    """Rounds off the noise of scaling."""
    return float(f"{value:.15g}")


def _all_rounded(values: Floats) -> Floats:
    distinct, index = distinct_values(values)
    return np.array([*map(rounded, distinct.tolist())])[index].reshape(values.shape)


_NAMES = np.array(["", *map(_name, range(1, 256))])
_UDREI_MEANINGS = np.array([""] * indices.UDREI_NOT_MONITORED + ["not monitored", "do not use"])
_DEGRADATION_M_S2 = _all_rounded(indices.FAST_DEGRADATION_M_S2)


def _fields(layout: Construct, bits: Array, first_bit: int = DATA_START_BIT) -> Values:
    fields = {}
    for path, values in unpack(layout, bits, first_bit).items():
        name = path.rpartition(".")[2]
        if values.dtype.kind == "f":
            values = _all_rounded(values)
        fields[name] = values.astype(bool) if name in _FLAGS else values
    return fields


def _entries(present: Bools, values: Values) -> Nested:
    """Picks from columns that have an axis for the frame and one for the entry."""
    return Nested(np.nonzero(present)[0], {name: each[present] for name, each in values.items()})


def _counted(like: Array, first: Array | int = 1) -> Ints:
    return np.zeros(like.shape, np.int64) + np.arange(like.shape[1]) + np.reshape(first, (-1, 1))


def _udres(udrei: Ints) -> Values:
    bounded = udrei < indices.UDREI_NOT_MONITORED
    return {
        "udrei": udrei,
        "meaning": only(~bounded, _UDREI_MEANINGS[udrei]),
        "udre_m": only(bounded, indices.UDRE_M[udrei]),
        "sigma_udre_m": only(bounded, indices.SIGMA_UDRE_M.round(4)[udrei]),
    }


def _points(band: Ints, number: Ints) -> Values:
    point = igp.BAND_POINT[band[:, None], number]
    lat_deg, lon_deg = (only(point != igp.NO_POINT, each) for each in igp.position_deg(point))
    return {"igp": only(number > 0, number), "lat_deg": lat_deg, "lon_deg": lon_deg}


def _side_by_side(*parts: Values) -> Values:
    """Joins lists of entries. An entry lacks the keys that only the other lists have."""
    names = dict.fromkeys(name for part in parts for name in part)
    joined = {}
    for name in names:
        dtype = next(part[name].dtype for part in parts if name in part)
        blanks = [
            only(np.zeros(part["slot"].shape, bool), np.zeros(part["slot"].shape, dtype))
            for part in parts
        ]
        own = [part.get(name, blank) for part, blank in zip(parts, blanks, strict=True)]
        joined[name] = (np.ma if any(map(np.ma.isMaskedArray, own)) else np).concatenate(own, 1)
    return joined


class _Latest:
    """Tells for any frame what the last frame of a key said, up to and with that frame."""

    def __init__(self, width: int) -> None:
        self._code, self._span = np.array([-1]), 1
        self._said = np.zeros((1, width), np.int64)

    def take(self, key: Ints, at: Ints, said: Ints, frames: int) -> None:
        """Takes the next frames, of which those at some places have a key and say something."""
        old_key = self._code // self._span
        last = np.append(old_key[1:] != old_key[:-1], True)
        self._span = frames + 1
        code = np.append(old_key[last] * self._span, key * self._span + at + 1)
        order = np.argsort(code, kind="stable")
        self._code, self._said = code[order], np.vstack([self._said[last], said])[order]

    def row(self, key: Ints, at: Ints) -> Ints:
        """Returns rows of `said`, of which row 0 stands for nothing."""
        row = np.maximum(np.searchsorted(self._code, key * self._span + at + 1, "right") - 1, 0)
        return row * (self._code[row] // self._span == key)

    def said(self, row: Ints, place: Ints | int) -> Ints:
        return self._said[row, place]


def _members(mask: Bools) -> Ints:
    """Returns the numbers of the set bits from place 1 on, and zeros in the other places."""
    numbers = np.argsort(~mask, axis=1, kind="stable") + 1
    return np.pad(numbers * np.take_along_axis(mask, numbers - 1, 1), ((0, 0), (1, 50)))


class L1Listing:
    """Describes the frames of all GEOs in order. A slot is named once its mask has come."""

    def __init__(self) -> None:
        self._sats, self._igps, self._fast_iodp = _Latest(261), _Latest(252), _Latest(1)
        self._frames = SbasFrames()
        self.types: Ints = np.empty(0, np.int64)

    def take(self, frames: SbasFrames) -> None:
        """Takes the next frames, which `describe` is then asked about."""
        self._frames, self.types = frames, l1_message_type(frames.bits)
        self._geo_key = geo_key = frames.geo.astype(np.int64) * _KEYS
        body = unpack(l1.PRN_MASK, frames.bits[at := self._of(1)], DATA_START_BIT)
        self._sats.take(geo_key[at] + body["iodp"], at, _members(body["mask"] > 0), len(frames))
        body = unpack(l1.IGP_MASK, frames.bits[at := self._of(18)], DATA_START_BIT)
        self._igps.take(self._grid_key(at, body), at, _members(body["mask"] > 0), len(frames))

        # An MT6 has no IODP of its own, and takes that of the last fast corrections.
        fast, mixed = self._of(0, 2, 3, 4, 5), self._of(24)
        body = unpack(l1.FAST, frames.bits[fast], DATA_START_BIT)
        counts = (self.types[fast] > 0) | ~_is_blank(body)
        at = np.append(fast[counts], mixed)
        iodp = unpack(l1.MIXED_FAST, frames.bits[mixed], DATA_START_BIT)["iodp"]
        self._fast_iodp.take(
            geo_key[at], at, np.append(body["iodp"][counts], iodp)[:, None], len(frames)
        )

    def _of(self, *types: int) -> Ints:
        return np.flatnonzero(np.isin(self.types, types))

    def _grid_key(self, at: Ints, body: Values) -> Ints:
        return self._geo_key[at] + body["band"] * 4 + body["iodi"]

    def describe(self, message_type: int, at: Ints) -> Values:
        """Describes frames of one type. What they say of satellites is under `satellites`."""
        layout = l1.BODIES.get(message_type, l1.OPAQUE)
        if layout is l1.OPAQUE:
            return {}
        if message_type == 25:
            return {"satellites": self._named(at, self._long_term(at, DATA_START_BIT, 2))}
        body = _fields(l1.MIXED_FAST if message_type == 24 else layout, self._frames.bits[at])
        return _DESCRIBERS.get(message_type, lambda _, at, body: body)(self, at, body)

    def _named(self, at: Ints, entries: Values, iodp: Ints | None = None) -> Nested:
        """Names the slots, leaving out empty ones and those past the end of a known mask."""
        slot = entries["slot"]
        issue = entries.pop("issue") if iodp is None else iodp[:, None]
        mask = self._sats.row(self._geo_key[at, None] + issue, at[:, None])
        number = self._sats.said(mask, slot)
        present = np.where(mask > 0, number > 0, (slot >= 1) & (slot <= l1.SLOTS))
        return _entries(present, {"slot": slot, "sat": _NAMES[number]} | entries)

    def _prn_mask(self, at: Ints, body: Values) -> Values:
        numbers = _members(body["mask"])[:, 1:]
        entries = {"slot": _counted(numbers), "prn": numbers}
        return {"iodp": body["iodp"], "satellites": self._named(at, entries, body["iodp"])}

    @staticmethod
    def _fast_entries(body: Values, block: Ints) -> Values:
        slot = _counted(body["udrei"], block * l1.FAST_BLOCK_SLOTS + 1)
        return {"slot": slot, "prc_m": body["prc_m"], **_udres(body["udrei"])}

    def _fast(self, at: Ints, body: Values) -> Values:
        entries = self._fast_entries(body, np.maximum(self.types[at] - 2, 0))
        satellites = self._named(at, entries, body["iodp"])
        return {"iodf": body["iodf"], "iodp": body["iodp"], "satellites": satellites}

    def _alarm(self, at: Ints, body: Values) -> Values:
        blank, fast = _is_blank(body), self._fast(at, body)
        satellites = fast.pop("satellites")
        satellites = satellites.where(~blank[satellites.line])._replace(absent=blank)
        issues = {name: only(~blank, each) for name, each in fast.items()}
        return {"all_zero": blank, **issues, "satellites": satellites}

    def _integrity(self, at: Ints, body: Values) -> Values:
        row = self._fast_iodp.row(self._geo_key[at], at)
        iodp = np.where(row > 0, self._fast_iodp.said(row, 0), _KEYS - 1)
        entries = {"slot": _counted(body["udrei"]), **_udres(body["udrei"])}
        return {"iodf": body["iodf"], "satellites": self._named(at, entries, iodp)}

    def _fast_degradation(self, at: Ints, body: Values) -> Values:
        ai = body.pop("ai")
        entries = {"slot": _counted(ai), "ai": ai, "a_m_s2": _DEGRADATION_M_S2[ai]}
        entries["timeout_pa_s"] = indices.fast_timeouts_s(Mode.PA)[ai]
        return body | {"satellites": self._named(at, entries, body["iodp"])}

    def _almanacs(self, at: Ints, body: Values) -> Values:
        t0_s, prn = body.pop("t0_s"), body["prn"]
        return {"t0_s": t0_s, "satellites": _entries(prn > 0, {"sat": _NAMES[prn]} | body)}

    def _igp_mask(self, at: Ints, body: Values) -> Values:
        numbers = _members(body.pop("mask"))[:, 1:]
        return body | {"points": _entries(numbers > 0, _points(body["band"], numbers))}

    def _long_term(self, at: Ints, first_bit: int, halves: int) -> Values:
        """Gives each half the entries of both velocity codes, and empties those of the other."""
        bits, parts = self._frames.bits[at], []
        for start in range(
            first_bit, first_bit + halves * l1.LONG_TERM_HALF_BITS, l1.LONG_TERM_HALF_BITS
        ):
            code = _fields(l1.VELOCITY_CODE, bits, start)["velocity_code"][:, None]
            for value, layout in ((1, l1.LONG_TERM_WITH_RATES), (0, l1.LONG_TERM_WITHOUT_RATES)):
                entries = _fields(layout, bits, start + l1.VELOCITY_CODE.sizeof())
                slot = entries["slot"] = entries["slot"] * (code == value)
                iodp = np.broadcast_to(entries.pop("iodp")[:, None], slot.shape)
                shared = {"iodp": iodp, "velocity_code": np.full(slot.shape, value), "issue": iodp}
                parts.append(entries | shared)
        return _side_by_side(*parts)

    def _mixed(self, at: Ints, body: Values) -> Values:
        fast = self._fast_entries(body, body["block"])
        fast["issue"] = np.broadcast_to(body["iodp"][:, None], fast["slot"].shape)
        slow = self._long_term(at, DATA_START_BIT + l1.MIXED_FAST.sizeof(), 1)
        heading = {name: body[name] for name in ("block", "iodf", "iodp")}
        return heading | {"satellites": self._named(at, _side_by_side(fast, slow))}

    def _iono(self, at: Ints, body: Values) -> Values:
        delay_m, givei = body["delay_m"], body["givei"]
        rank = _counted(givei, body["block"] * l1.IGP_BLOCK_POINTS + 1)
        mask = self._igps.row(self._grid_key(at, body), at)[:, None]
        number = self._igps.said(mask, rank)
        banned = delay_m == indices.IGP_DO_NOT_USE_M
        bounded = ~banned & (givei != indices.GIVEI_NOT_MONITORED)
        entries = {"rank": rank, **_points(body["band"], number), "delay_m": delay_m}
        entries |= {
            "givei": givei,
            "meaning": only(~bounded, np.where(banned, "do not use", "not monitored")),
            "give_m": only(bounded, indices.GIVE_M[givei]),
            "sigma_give_m": only(bounded, indices.SIGMA_GIVE_M.round(4)[givei]),
        }
        points = _entries((mask == 0) | (number > 0), entries)
        return {
            "band": body["band"],
            "block": body["block"],
            "points": points,
            "iodi": body["iodi"],
        }

    def _regions(self, at: Ints, body: Values) -> Values:
        regions = {name: body.pop(name) for name in list(body) if body[name].ndim > 1}
        present = _counted(regions["rectangle"]) <= body["region_count"][:, None]
        body["regions"] = _entries(present, regions)
        for side in ("inside", "outside"):
            body[f"{side}_delta_udre"] = indices.REGION_DELTA_UDRE[body[f"{side}_index"]]
        return body

    def _covariances(self, at: Ints, body: Values) -> Values:
        iodp = body.pop("iodp")
        return {"iodp": iodp, "satellites": self._named(at, body | covariance_values(body), iodp)}


def covariance_values(fields: Values) -> dict[str, Any]:
    scale = covariance_scale(fields["scale_exponent"])
    factor = covariance_factor(
        scale, np.array(fields["diagonal"]), np.array(fields["off_diagonal"])
    )
    product = factor.swapaxes(-1, -2) @ factor + 0.0  # which leaves no negative zero
    return {"scale_factor": scale, "cholesky_factor": factor, "covariance": product}


def _is_blank(body: Values) -> Any:
    return ~np.column_stack(list(body.values())).any(axis=1)


_DESCRIBERS: dict[int, Callable[[L1Listing, Ints, Values], Values]] = {
    0: L1Listing._alarm,
    1: L1Listing._prn_mask,
    **dict.fromkeys((2, 3, 4, 5), L1Listing._fast),
    6: L1Listing._integrity,
    7: L1Listing._fast_degradation,
    17: L1Listing._almanacs,
    18: L1Listing._igp_mask,
    24: L1Listing._mixed,
    26: L1Listing._iono,
    27: L1Listing._regions,
    28: L1Listing._covariances,
}
