"""Measurements to MeasEpoch, whose fields hold only small differences."""

from collections.abc import Callable

import numpy as np

from drivers.receivers.bodies import Bodies, grouped, run_lengths, run_starts
from drivers.receivers.encoder import EpochRows, lock_times_s
from drivers.receivers.messages import ranks
from drivers.receivers.sbf.measurements import CN0_FLOOR_DBHZ, NUMBERING, SIGNAL_HZ
from firmware_specs import sbf
from firmware_specs.bytefields import build
from monitor.constants import SPEED_OF_LIGHT_M_S
from monitor.signals import SAT_LIMIT
from monitor.table import Array, Bools, Floats, Ints

_LOW_BITS = 16
_LOW = (1 << _LOW_BITS) - 1
_LARGEST_CODE_MM = (1 << 32 + sbf.MAIN_CODE_HIGH.width) - 1
#: How far the carrier may be from the code.
_REACH_CYCLES = -sbf.NO_CARRIER // 1000


class MeasEpochBuilder:
    def __init__(self, leave_out: Callable[[str, int], None]) -> None:
        self._leave_out = leave_out
        #: By satellite and signal number: the whole cycles that are taken off the carrier.
        self._ambiguity = np.zeros(SAT_LIMIT * len(SIGNAL_HZ))

    def bodies(self, epochs: EpochRows) -> Bodies:
        epoch = np.repeat(np.arange(len(epochs.sizes)), epochs.sizes)
        rows = epochs.rows
        # A satellite's first signal must have a code if any has: the others are relative to it.
        order = np.argsort(
            ((epoch * SAT_LIMIT + rows.sat) * 2 + np.isnan(rows.code_m)) << 8 | rows.signal
        )
        rows, number = rows[order], epochs.signal_id[order]
        main = run_starts(epoch, rows.sat)
        sizes = run_lengths(main, len(rows))
        main_of = np.repeat(main, sizes)
        is_extra = main_of != np.arange(len(rows))
        extra, carrier_hz = np.flatnonzero(is_extra), SIGNAL_HZ[number]

        code_mm = np.rint(rows.code_m * 1000)
        code_mm[(code_mm <= 0) | (code_mm > _LARGEST_CODE_MM)] = np.nan
        more_mm = self._counts(code_mm - code_mm[main_of], sbf.NO_EXTRA_CODE, rows.code_m, "codes")
        code_mm[more_mm == sbf.NO_EXTRA_CODE] = np.nan
        doppler = np.rint(rows.doppler_hz * 1e4)
        more_doppler = (doppler - doppler[main_of] * carrier_hz / carrier_hz[main_of])[extra]
        more_doppler = self._counts(more_doppler, sbf.NO_EXTRA_DOPPLER, doppler[extra], "Dopplers")
        beyond_code = rows.carrier_cycles - code_mm / 1000 * carrier_hz / SPEED_OF_LIGHT_M_S
        restarted = self._bring_near_code(
            beyond_code, rows.sat.astype(int) * len(SIGNAL_HZ) + number
        )
        carrier = self._counts(beyond_code * 1000, sbf.NO_CARRIER, rows.carrier_cycles, "carriers")
        cn0 = np.clip(
            (rows.cn0_dbhz - CN0_FLOOR_DBHZ[number]) / sbf.CN0_STEP_DBHZ, 0, sbf.NO_CN0 - 1
        )
        lock_s = np.floor(lock_times_s(rows, sbf.NO_MAIN_LOCK - 1)) * ~restarted
        shared = {
            "type": number,
            "carrier_low": carrier & _LOW,
            "carrier_high": carrier >> _LOW_BITS,
            "cn0": np.nan_to_num(cn0, nan=sbf.NO_CN0),
            "lock_s": np.where(is_extra, np.minimum(lock_s, sbf.NO_EXTRA_LOCK - 1), lock_s),
            "info": sbf.HALF_CYCLE_OPEN.holding(rows.half_cycle_open),
        }

        counts = np.bincount(epoch[main], minlength=len(epochs.sizes))
        main_mm = np.nan_to_num(code_mm[main]).astype(np.int64)
        mains = {name: each[main] for name, each in shared.items()} | {
            "channel": ranks(counts) + 1,
            "svid": NUMBERING.number_of[rows.sat[main]],
            "code_high": main_mm >> 32,
            "code_low_mm": main_mm & 0xFFFFFFFF,
            "doppler_e4_hz": self._counts(doppler[main], sbf.NO_DOPPLER, doppler[main], "Dopplers"),
            "count": sizes - 1,
        }
        extras = {name: each[extra] for name, each in shared.items()} | {
            "high": sbf.EXTRA_CODE_HIGH.holding(more_mm[extra] >> _LOW_BITS)
            | sbf.EXTRA_DOPPLER_HIGH.holding(more_doppler >> _LOW_BITS),
            "code_low_mm": more_mm[extra] & _LOW,
            "doppler_low_e4_hz": more_doppler & _LOW,
        }
        return grouped(
            build(sbf.MEAS_HEAD, len(counts), {"count": counts}),
            build(sbf.MEAS_MAIN, len(main), mains),
            build(sbf.MEAS_EXTRA, len(extra), extras),
        )

    def _counts(self, values: Floats, absent: int, given: Floats, what: str) -> Ints:
        """Whole numbers for a signed field whose lowest value means that there is none."""
        counts = np.rint(values)
        fits = np.abs(counts) < -absent
        self._leave_out(
            f"{what} out of their field's reach", int((np.isfinite(given) & ~fits).sum())
        )
        return np.where(fits, counts, absent).astype(np.int64)

    def _bring_near_code(self, beyond_code: Floats, track: Array) -> Bools:
        """Take whole cycles off in place, as the receiver does. True where it begins anew."""
        beyond_code -= self._ambiguity[track]
        restarted = np.zeros(len(track), bool)
        for each in np.unique(track[_is_out_of_reach(beyond_code)]):
            rows = np.flatnonzero(track == each)
            while len(far := np.flatnonzero(_is_out_of_reach(beyond_code[rows]))):
                rows = rows[far[0] :]
                cycles = np.rint(beyond_code[rows[0]])
                beyond_code[rows] -= cycles
                self._ambiguity[each] += cycles
                restarted[rows[0]] = True
        return restarted


def _is_out_of_reach(beyond_code: Floats) -> Bools:
    return np.isfinite(beyond_code) & (np.abs(beyond_code) > _REACH_CYCLES)
