"""The navigation data that a run holds, and the file in its recording that a restart reads."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.decoder import InputError
from drivers.open_format.decoder import OpenFormatDecoder
from drivers.open_format.encoder import OpenFormatEncoder
from drivers.sbas_l1 import is_blank
from firmware_specs.sbas.frame import l1_message_type
from hil.output.folder import WriteError, replace_file
from monitor.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.navigation import DIRECTION_FIT_NS
from monitor.records import Band, Ephemerides, Records, SbasFrames
from monitor.sbas.indices import IGP_MASK_LIMITS, IONO_LIMITS, LASTING_TYPES, SERVICE_LIMITS
from monitor.table import Ints

#: Of each signal of each GEO: enough for the oldest delay in use, and for the mask that placed it.
KEPT_FRAMES = IONO_LIMITS.pa_s + IGP_MASK_LIMITS.pa_s
_LONGEST_LIFE_NS = SERVICE_LIMITS.pa_s * SECOND_NS
#: A set of MT27 has at most so many messages.
_LASTING_FRAMES = 8
#: The file is written anew, without what has expired, after so many further rows.
_APPENDED_ROWS = 4000
_OTHER_TABLES = (b'"ephemerides"', b'"galileo"', b'"klobuchar"')


def navigation_of(records: Records) -> Records:
    return Records(
        sbas_frames=records.sbas_frames,
        ephemerides=records.ephemerides,
        klobuchar=records.klobuchar,
        galileo=records.galileo,
    )


def latest_ns(held: Records) -> int:
    tables = (table for table in held.tables().values() if len(table))
    return max((int(table.known_ns.max()) for table in tables), default=LONG_AGO_NS)


def worth_keeping(held: Records, now_ns: int) -> Records:
    """A little more than is unexpired. The user's own time-outs decide what is used."""
    coefficients = held.klobuchar[np.argsort(held.klobuchar.known_ns, kind="stable")][-1:]
    return Records(
        sbas_frames=_last_frames(held.sbas_frames, now_ns),
        ephemerides=_last_sets(held.ephemerides, now_ns),
        klobuchar=coefficients[coefficients.known_ns >= now_ns - _LONGEST_LIFE_NS],
        galileo=_last_sets(held.galileo, now_ns),
    )


def _last_frames(frames: SbasFrames, now_ns: int) -> SbasFrames:
    """An unbroken tail, so that no frame is kept without a later one that overrules it."""
    frames = frames[np.lexsort((frames.geo, frames.time_ns))]
    kept = np.zeros(len(frames), bool)
    for geo, band in set(zip(frames.geo.tolist(), frames.band.tolist(), strict=True)):
        own = np.flatnonzero((frames.geo == geo) & (frames.band == band))
        if frames.time_ns[own[-1]] >= now_ns - _LONGEST_LIFE_NS:
            kept[own[-KEPT_FRAMES:]] = True
            if band == Band.L1:
                kept[own[_lasting(frames[own])]] = True
    return frames[kept]


def _lasting(frames: SbasFrames) -> Ints:
    """A blank type 0 counts apart, since it is an alarm also among those of a test."""
    types = l1_message_type(frames.bits)
    rows = [np.flatnonzero(types == each) for each in LASTING_TYPES]
    rows.append(np.flatnonzero((types == 0) & is_blank(frames.bits)))
    return np.concatenate([each[-_LASTING_FRAMES:] for each in rows])


def _last_sets(sets: Ephemerides, now_ns: int) -> Ephemerides:
    """The last copy of each, in the order in which they came."""
    sets = sets[sets.time_ns >= now_ns - DIRECTION_FIT_NS]
    sets = sets[np.argsort(sets.known_ns, kind="stable")]
    keys = np.column_stack([sets.sat, sets.iode, sets.time_ns, sets.health])
    from_end = np.unique(keys[::-1], axis=0, return_index=True)[1]
    return sets[np.sort(len(sets) - 1 - from_end)]


def without_grid(held: Records) -> Records:
    frames = held.sbas_frames
    is_grid = (frames.band == Band.L1) & (l1_message_type(frames.bits) == 26)
    return replace(held, sbas_frames=frames[~is_grid])


def encoded(held: Records) -> bytes:
    return OpenFormatEncoder().encode(held)


def decoded(data: bytes) -> Records:
    """A last line cut by a kill is left out. Any other may have been an alert, so it raises."""
    data = data[: data.rfind(b"\n") + 1]
    decoder = OpenFormatDecoder()
    held = navigation_of(Records.join([decoder.feed(data), decoder.finish()]))
    others = sum(data.count(name) for name in _OTHER_TABLES)
    if len(held.sbas_frames) + others != data.count(b"\n"):
        raise InputError("some of its lines are damaged")
    return held


class Keeper:
    """Keeps the file up with what the engine has been given, so that a kill loses one block."""

    def __init__(self, path: Path, inherited: Records) -> None:
        self._path, self._inherited = path, inherited
        self._own: list[Records] = []
        self._unwritten: list[Records] = []
        self._rows = 0
        self._is_due = bool(inherited)
        #: None while the file cannot be continued, and has to be written anew.
        self._encoder: OpenFormatEncoder | None = None

    def disown(self) -> None:
        """What the earlier run left is not to be used, by the next run either."""
        self._inherited, self._encoder, self._is_due = Records(), None, True

    def add(self, admitted: Records) -> None:
        if news := navigation_of(admitted):
            self._own.append(news)
            self._unwritten.append(news)
            self._rows += sum(map(len, news.tables().values()))

    def save(self) -> None:
        """A failing disk only lengthens the gap that a restart finds. The recorder tells of it."""
        if not (self._unwritten or self._is_due):
            return
        news, self._unwritten, self._is_due = Records.join(self._unwritten), [], False
        try:
            if self._encoder and self._rows < _APPENDED_ROWS:
                with self._path.open("ab") as file:
                    file.write(self._encoder.encode(news))
            else:
                self._write_anew()
        except (OSError, WriteError):
            self._encoder = None

    def _write_anew(self) -> None:
        own = Records.join(self._own)
        now_ns = latest_ns(own)
        self._own, self._rows = [worth_keeping(own, now_ns)], 0
        self._encoder = OpenFormatEncoder()
        held = worth_keeping(Records.join([self._inherited, *self._own]), now_ns)
        replace_file(self._path, self._encoder.encode(held))
