"""NovAtel's logs of SBAS frames and of GPS and Galileo navigation data."""

import numpy as np

from drivers.receivers import fnav
from drivers.receivers.events import NO_TIME
from drivers.receivers.findings import Findings
from drivers.receivers.lnav import SAME_TERMS, SEMICIRCLE_TERMS, time_of_week_near
from drivers.receivers.messages import Messages
from drivers.receivers.reader import Handler
from firmware_specs import lnav, novatel
from firmware_specs.bytefields import Octets, dtype_of
from firmware_specs.novatel import Id
from firmware_specs.sbas.frame import sealed
from monitor import gpstime
from monitor.records import Band, Ephemerides, Klobuchar
from monitor.signals import GALILEO_SATS
from monitor.table import Ints

BAND_BY_SIGNAL = {novatel.FRAME2_L1: Band.L1, novatel.FRAME2_L5: Band.L5}
_WORD_BITS = 30


def _read_frames(messages: Messages, found: Findings) -> None:
    frames = messages.read(novatel.RAWSBASFRAME)
    found.add_sbas(frames, frames["prn"], sealed(frames["frame"]))


def _read_frames_of_any_band(messages: Messages, found: Findings) -> None:
    logs = messages.read(novatel.RAWSBASFRAME2_HEAD)
    logs = logs.only(np.isin(logs["signal"], list(BAND_BY_SIGNAL)), "its signal is unknown")
    for signal, band in BAND_BY_SIGNAL.items():
        frames = logs.only(logs["signal"] == signal)
        found.add_sbas(frames, frames["prn"], sealed(frames["frame"]), band)


def _read_frames_with_crc(messages: Messages, found: Findings) -> None:
    frames = messages.read(novatel.RAWWAASFRAMEWP)
    found.add_sbas(frames, frames["prn"], frames["frame"])


def _read_subframes(messages: Messages, found: Findings) -> None:
    logs = messages.read(novatel.RAWGPSSUBFRAME)
    found.add_lnav(logs, logs["prn"], logs["subframe"])


def _read_three_subframes(messages: Messages, found: Findings) -> None:
    logs = messages.read(novatel.RAWEPHEM)
    data = logs["subframes"].reshape(-1, lnav.SUBFRAME_BYTES)
    each = logs.rows(np.repeat(np.arange(len(logs)), 3))
    found.add_lnav(each, each["prn"], data)


def _read_subframes_with_parity(messages: Messages, found: Findings) -> None:
    """No public source says how the words are packed or inverted. The parity shows it."""
    logs = messages.read(novatel.RAWGPSSUBFRAMEWP)
    bits = np.unpackbits(logs["subframe"], axis=1)
    weights = np.uint32(1) << np.arange(_WORD_BITS, dtype=np.uint32)[::-1]
    words = np.zeros((len(logs), 10), np.uint32)
    for step in (_WORD_BITS, 32):
        packed = bits[:, : 10 * step].reshape(-1, 10, step)[:, :, :_WORD_BITS] @ weights
        for reading in lnav.upright_readings(packed):
            good = lnav.parity_is_good(reading)
            words[good] = reading[good]
    readable = words[:, 0] != 0
    logs = logs.only(readable, "the GPS subframe fails its parity")
    found.add_lnav_words(logs, logs["prn"], words[readable])


def _read_ephemerides(messages: Messages, found: Findings) -> None:
    found.add_ephemerides(messages.read(novatel.GPSEPHEM), _ephemerides)


def _read_galileo(messages: Messages, found: Findings) -> None:
    logs = messages.read(novatel.GALFNAVEPHEMERIS)
    found.add_galileo(logs, logs["prn"].astype(np.int64) + GALILEO_SATS.start - 1, _galileo)


def _galileo(content: Octets, sat: Ints, near_ns: Ints) -> Ephemerides:
    terms = fnav.terms_of(content.view(dtype_of(novatel.GALFNAVEPHEMERIS))[:, 0])
    return fnav.from_terms(terms, sat, near_ns)


def _read_ionosphere(messages: Messages, found: Findings) -> None:
    found.add_klobuchar(messages.read(novatel.ION), _klobuchar)


def _ephemerides(content: Octets, sat: Ints, near_ns: Ints) -> Ephemerides:
    terms = content.view(dtype_of(novatel.GPSEPHEM))[:, 0]
    # Sources differ on which week is that of toe. The other, that of transmission, is not later.
    week = np.minimum(terms["week"], terms["toe_week"])
    week = np.where(
        week < gpstime.ERA_WEEKS, gpstime.full_week(week, near_ns // gpstime.WEEK_NS), week
    )
    sane = (week < gpstime.WEEK_LIMIT) & (np.abs(terms["tow_s"]) <= gpstime.WEEK_S)
    sent_ns = gpstime.from_week_tow(week, terms["tow_s"])
    toe_ns = np.where(sane, time_of_week_near(terms["toe_s"], sent_ns), NO_TIME)
    same = {*SAME_TERMS, *SEMICIRCLE_TERMS} - {"sqrt_a", "health"}
    return Ephemerides(
        time_ns=toe_ns,
        known_ns=toe_ns,
        sat=sat,
        iodc=terms["iodc"],
        health=np.minimum(terms["health"], 0xFF),
        ura_m=np.sqrt(terms["ura_m2"]),
        toc_ns=time_of_week_near(terms["toc_s"], sent_ns),
        sqrt_a=np.sqrt(terms["semi_major_m"]),
        **{name: terms[name] for name in same},
    )


def _klobuchar(content: Octets, _: Ints, near_ns: Ints) -> Klobuchar:
    terms = content.view(dtype_of(novatel.ION))[:, 0]
    return Klobuchar(near_ns, near_ns, terms["alpha"], terms["beta"])


HANDLERS: dict[Id, Handler] = {
    Id.RAWWAASFRAME: _read_frames,
    Id.RAWSBASFRAME: _read_frames,
    Id.RAWSBASFRAME2: _read_frames_of_any_band,
    Id.RAWWAASFRAMEWP: _read_frames_with_crc,
    Id.RAWEPHEM: _read_three_subframes,
    Id.RAWGPSSUBFRAME: _read_subframes,
    Id.RAWGPSSUBFRAMEWP: _read_subframes_with_parity,
    Id.GPSEPHEM: _read_ephemerides,
    Id.GALFNAVEPHEMERIS: _read_galileo,
    Id.IONUTC: _read_ionosphere,
}
