"""SBF blocks to records."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from drivers.protocols import SBF
from drivers.receivers import fnav
from drivers.receivers.events import NO_TIME
from drivers.receivers.findings import Findings, sbas_bits
from drivers.receivers.groups import read_groups
from drivers.receivers.latest import Latest
from drivers.receivers.lnav import from_terms
from drivers.receivers.messages import Messages
from drivers.receivers.numbering import NO_SIGNAL
from drivers.receivers.reader import Handler, Reader
from drivers.receivers.sbf.measurements import NUMBERING, identify, read_measurements
from firmware_specs import sbf
from firmware_specs.bytefields import Octets, dtype_of
from firmware_specs.sbf import Id, Mode
from monitor import gpstime
from monitor.records import Band, Ephemerides, Fix, Klobuchar, LevelKind, Taps
from monitor.table import Ints

#: A GEORaw block is stamped with the end of its frame.
FRAME_STAMP_LATE_S = 1
UNIT_NOTE = (
    "SQMSamples blocks are passed over: the unit of their tap offsets is not public. "
    "Set correlators.sqm_samples_offset_unit_ns in the receiver's profile."
)
_FIX_BY_MODE = np.full(1 << sbf.MODE.width, Fix.OTHER)
_FIX_BY_MODE[[Mode.NONE, Mode.STANDALONE, Mode.SBAS]] = Fix.NONE, Fix.STANDALONE, Fix.SBAS


class SbfReader(Reader):
    protocol = SBF
    advice = {  # noqa: RUF012
        Id.Meas3Ranges: "Meas3 blocks are not read; measurements come from MeasEpoch alone."
    }

    def handlers(self) -> Mapping[Any, Handler]:
        return {
            Id.MeasEpoch: read_measurements,
            Id.GEORawL1: partial(_read_geo_frames, band=Band.L1),
            Id.GEORawL5: partial(_read_geo_frames, band=Band.L5),
            Id.GPSRawCA: _read_subframes,
            Id.GPSNav: _read_ephemerides,
            Id.GALRawFNAV: partial(_read_galileo_pages, assembler=fnav.PageAssembler()),
            Id.GALNav: _read_galileo,
            Id.GPSIon: _read_ionosphere,
            Id.PVTGeodetic: self._read_position,
            Id.DOP: self._read_levels,  # after PVTGeodetic, whose mode it needs
            Id.SQMSamples: self._read_taps,
        }

    def bodies(self, frames: Messages) -> Messages:
        blocks = frames.read(sbf.HEADER)
        week, tow_ms = blocks["week"], blocks["tow_ms"]
        return blocks.timed(week, tow_ms / 1000, (week != sbf.NO_WEEK) & (tow_ms != sbf.NO_TOW_MS))

    def conclude(self, found: Findings) -> None:
        self._sbas_fix_ns.forget()

    @cached_property
    def _sbas_fix_ns(self) -> Latest:
        """The time of each position, if it was found in SBAS mode."""
        return Latest(NO_TIME)

    def _read_position(self, messages: Messages, found: Findings) -> None:
        pvt = messages.with_time().read(sbf.PVT_GEODETIC_HEAD)
        fix = _FIX_BY_MODE[sbf.MODE.of(pvt["mode"])] * (pvt["error"] == 0)
        self._sbas_fix_ns.add(pvt.position, np.where(fix == Fix.SBAS, pvt.time_ns, NO_TIME))
        fix[sbf.TWO_D.is_set(pvt["mode"]) & (fix != Fix.NONE)] = Fix.OTHER
        height_m = np.where(pvt["height_m"] == sbf.NO_FLOAT, np.nan, pvt["height_m"])
        place = [np.degrees(pvt["latitude_rad"]), np.degrees(pvt["longitude_rad"]), height_m]
        n_used = np.where(pvt["satellites"] == sbf.NO_COUNT, -1, pvt["satellites"].astype(int))
        found.add_positions(pvt, fix, np.array(place), n_used)

    def _read_levels(self, messages: Messages, found: Findings) -> None:
        dop = messages.with_time().read(sbf.DOP)
        from_sbas = self._sbas_fix_ns.before(dop.position) == dop.time_ns
        kind = np.where(from_sbas, LevelKind.SBAS, LevelKind.VENDOR)
        found.add_levels(dop, kind, dop["hpl_m"], dop["vpl_m"])

    def _read_taps(self, messages: Messages, found: Findings) -> None:
        unit_ns = self.correlators.sqm_samples_offset_unit_ns if self.correlators else None
        if unit_ns is None:
            messages.note(UNIT_NOTE)
            messages.only(
                np.zeros(len(messages), bool), "the profile lacks the unit of its offsets"
            )
            return
        heads = messages.with_time().read(sbf.SQM_HEAD)
        steps = heads["main_bytes"], heads["extra_bytes"]
        groups = read_groups(heads, sbf.SQM_CHANNEL, sbf.SQM_SAMPLE, steps)
        sat, signal = identify(groups.heads["svid"], groups.heads["type"])
        kept = (signal != NO_SIGNAL)[groups.head_of_member]
        channel, samples = groups.head_of_member[kept], groups.members[kept]
        block = groups.message_of_head[channel]
        taps = Taps(
            time_ns=groups.messages.time_ns[block],
            sat=sat[channel],
            signal=signal[channel],
            offset_s=samples["offset"] * unit_ns / gpstime.SECOND_NS,
            in_phase=samples["in_phase"],
            quadrature=samples["quadrature"],
        )
        found.add_taps(groups.messages.position[block], taps)


def _read_geo_frames(messages: Messages, found: Findings, band: Band) -> None:
    # The CRC decides, not the receiver's flag: a frame that failed there fails here too.
    frames = messages.read(sbf.GEO_RAW)
    geo = NUMBERING.sat(0, frames["svid"])
    found.add_sbas(frames, geo, sbas_bits(frames["words"]), band, FRAME_STAMP_LATE_S)


def _read_subframes(messages: Messages, found: Findings) -> None:
    subframes = messages.read(sbf.GPS_RAW_CA)
    subframes = subframes.only(subframes["passed"] != 0, "the receiver marks it as failed")
    found.add_lnav_words(subframes, subframes["svid"], subframes["words"])


def _read_ephemerides(messages: Messages, found: Findings) -> None:
    found.add_ephemerides(messages.read(sbf.GPS_NAV), _ephemerides)


def _read_galileo_pages(messages: Messages, found: Findings, assembler: fnav.PageAssembler) -> None:
    pages = messages.read(sbf.GAL_RAW_FNAV)
    assembler.read(pages, NUMBERING.sat(0, pages["svid"]), sbas_bits(pages["words"]), found)


def _read_galileo(messages: Messages, found: Findings) -> None:
    """I/NAV's clock is for another pair of signals."""
    sets = messages.read(sbf.GAL_NAV)
    sets = sets.only(sets["source"] == sbf.SOURCE_FNAV)
    found.add_galileo(sets, NUMBERING.sat(0, sets["svid"]), _galileo)


def _galileo(content: Octets, sat: Ints, near_ns: Ints) -> Ephemerides:
    terms = fnav.terms_of(content.view(dtype_of(sbf.GAL_NAV))[:, 0])
    terms["without_guarantee"] = sbf.E5A_WITHOUT_GUARANTEE.of(terms["health"])
    terms["signal_health"] = sbf.E5A_HEALTH.of(terms["health"])
    terms["bgd_s"] = np.where(terms["bgd_s"] == sbf.NO_FLOAT, 0, terms["bgd_s"])
    sets = fnav.from_terms(terms, sat, near_ns)
    of_that_week = (sets.time_ns // gpstime.WEEK_NS - terms["toe_week"]) % gpstime.ERA_WEEKS == 0
    return sets.with_columns(time_ns=np.where(of_that_week, sets.time_ns, NO_TIME))


def _read_ionosphere(messages: Messages, found: Findings) -> None:
    found.add_klobuchar(messages.read(sbf.GPS_ION), _klobuchar)


def _ephemerides(content: Octets, sat: Ints, near_ns: Ints) -> Ephemerides:
    terms = content.view(dtype_of(sbf.GPS_NAV))[:, 0]

    def time_ns(name: str) -> Ints:
        week, tow_s = terms[f"{name}_week"], terms[f"{name}_s"]
        full_week = gpstime.full_week(week, near_ns // gpstime.WEEK_NS)
        sane = (week != sbf.NO_WEEK) & (tow_s < gpstime.WEEK_S)
        return np.where(sane, gpstime.from_week_tow(full_week, tow_s), NO_TIME)

    return from_terms(terms, sat, time_ns("toe"), time_ns("toc"))


def _klobuchar(content: Octets, _: Ints, near_ns: Ints) -> Klobuchar:
    terms = content.view(dtype_of(sbf.GPS_ION))[:, 0]
    alpha, beta = (np.where(terms[n] == sbf.NO_FLOAT, np.nan, terms[n]) for n in ("alpha", "beta"))
    return Klobuchar(near_ns, near_ns, alpha, beta)
