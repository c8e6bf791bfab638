"""The position and protection levels in a receiver's own messages."""

import numpy as np

from drivers.avionics.reader import Reader
from drivers.receivers.stream import ENCODERS, ReceiverDecoder
from monitor.bench.answers import Answer
from monitor.gpstime import WEEK_NS
from monitor.records import Fix, LevelKind, Records, Solutions

#: The coarsest of the vendors' steps: those of u-blox.
_LENGTH_STEP_M, _ANGLE_STEP_DEG = 0.001, 1e-7
_SENTENCE_BYTES = 82
_NOT_SBAS = (
    "Some levels are from the vendor's own error model, not from SBAS, and count as none. "
    "With device.vendor_levels=true they are judged all the same."
)


class VendorReader(Reader):
    name = "receiver messages"

    def __init__(self, near_ns: int, vendor_levels: bool) -> None:
        super().__init__(near_ns)
        self._decoder = ReceiverDecoder(near_ns // WEEK_NS)
        self._vendor_levels = vendor_levels

    def _take(self, data: bytes, final: bool) -> None:
        rows = (self._decoder.finish() if final else self._decoder.feed(data)).solutions
        for row in range(len(rows)):
            answer, kind = self._answer_at(int(rows.time_ns[row])), rows.level_kind[row]
            if rows.fix[row] != Fix.NONE:
                answer.lat_deg, answer.lon_deg = rows.latitude_deg[row], rows.longitude_deg[row]
                answer.height_m, answer.height_step_m = rows.height_m[row], _LENGTH_STEP_M
                answer.angle_step_deg = _ANGLE_STEP_DEG
            if kind == LevelKind.SBAS or (kind == LevelKind.VENDOR and self._vendor_levels):
                answer.hpl_m, answer.vpl_m = rows.hpl_m[row], rows.vpl_m[row]
                answer.hpl_step_m = answer.vpl_step_m = _LENGTH_STEP_M
                answer.arrived_ns = self._arrived_ns
            elif kind == LevelKind.VENDOR and not np.isnan(rows.hpl_m[row]):
                self.notes.add(_NOT_SBAS)
        tally = self._decoder.tally
        foreign_bytes = tally.bytes_outside_frames - tally.nmea_sentences * _SENTENCE_BYTES
        if foreign_bytes > self.damaged_bytes:
            self._damage(foreign_bytes - self.damaged_bytes, "bytes outside any receiver frame")


def encode_sbf(answer: Answer) -> bytes:
    solutions = Solutions(
        time_ns=np.array([answer.time_ns]),
        fix=np.array(Fix.NONE if np.isnan(answer.hpl_m) else Fix.SBAS),
        latitude_deg=np.array(answer.lat_deg),
        longitude_deg=np.array(answer.lon_deg),
        height_m=np.array(answer.height_m),
        n_used=np.array(len(answer.satellites)),
        level_kind=np.array(LevelKind.SBAS),
        hpl_m=np.array(answer.hpl_m),
        vpl_m=np.array(answer.vpl_m),
    )
    return ENCODERS["sbf"]().encode(Records(solutions=solutions))
