"""MeasEpoch: each satellite's first signal in full, and its others relative to that one."""

import numpy as np

from drivers.receivers.findings import Findings
from drivers.receivers.groups import read_groups
from drivers.receivers.messages import Messages
from drivers.receivers.numbering import NO_SIGNAL, Numbering, prns
from firmware_specs import sbf
from monitor.constants import SPEED_OF_LIGHT_M_S
from monitor.signals import CARRIER_HZ, Signal
from monitor.table import Array, Floats


def _sats_by_svid(letter: str) -> dict[int, int]:
    sats = prns(letter)
    return {svid: sats[svid - less] for svids, less in sbf.SVIDS[letter] for svid in svids}


#: SVIDs run through all systems, so every system has the code 0.
NUMBERING = Numbering((0, _sats_by_svid(letter), sbf.SIGNALS[letter]) for letter in sbf.SVIDS)

#: By signal number; NaN for those of other systems.
SIGNAL_HZ = np.full(1 << sbf.SIGNAL.width, np.nan)
SIGNAL_HZ[list(sbf.OTHER_CARRIERS_HZ)] = list(sbf.OTHER_CARRIERS_HZ.values())
for _codes in sbf.SIGNALS.values():
    SIGNAL_HZ[list(_codes)] = [CARRIER_HZ[Signal[f"L{code}"]] for code in _codes.values()]
CN0_FLOOR_DBHZ = np.full(1 << sbf.SIGNAL.width, sbf.CN0_FLOOR_DBHZ)
CN0_FLOOR_DBHZ[list(sbf.SIGNALS_WITHOUT_CN0_FLOOR)] = 0

_SMOOTHED_NOTE = (
    "The Septentrio receiver smooths its pseudoranges itself, so they are smoothed twice. "
    "Switch that off with setSmoothingInterval."
)


def identify(svid: Array, kind: Array) -> tuple[Array, Array]:
    """Our satellite and signal. Only the main antenna is kept."""
    sat = NUMBERING.sat(0, svid)
    signal = NUMBERING.signal(sat, sbf.SIGNAL.of(kind))
    return sat, np.where(sbf.ANTENNA.is_set(kind), NO_SIGNAL, signal)


def _unless(absent: int, counts: Array, step: float = 1) -> Floats:
    return np.where(counts == absent, np.nan, counts * step)


def _joined(high: Array, low: Array) -> Array:
    return high.astype(np.int64) << 8 * low.itemsize | low


def read_measurements(messages: Messages, found: Findings) -> None:
    heads = messages.with_time().read(sbf.MEAS_HEAD)
    heads = heads.only(~sbf.SCRAMBLED.is_set(heads["flags"]), "the receiver scrambles it")
    groups = read_groups(
        heads, sbf.MEAS_MAIN, sbf.MEAS_EXTRA, (heads["main_bytes"], heads["extra_bytes"])
    )
    main, extra, main_of = groups.heads, groups.members, groups.head_of_member
    # Rows: each satellite's main signal, then its extra ones.
    head = np.repeat(np.arange(len(main)), main["count"].astype(np.int64) + 1)
    is_extra = np.zeros(len(head), bool)
    is_extra[np.arange(len(extra)) + main_of + 1] = True
    main_rows, extra_rows = np.flatnonzero(~is_extra), np.flatnonzero(is_extra)

    def merged(of_main: Array, of_extra: Array) -> Array:
        rows = np.empty(len(head), of_main.dtype)
        rows[main_rows], rows[extra_rows] = of_main, of_extra
        return rows

    def field(name: str) -> Array:
        return merged(main[name], extra[name])

    kind, info = field("type"), field("info")
    number = sbf.SIGNAL.of(kind)
    carrier_hz = SIGNAL_HZ[number]
    ratio = carrier_hz[extra_rows] / carrier_hz[main_rows][main_of]
    code_m = merged(*_codes_m(main, extra, main_of))
    beyond_code = _unless(
        sbf.NO_CARRIER, _joined(field("carrier_high"), field("carrier_low")), 1e-3
    )
    sat, signal = identify(main["svid"][head], kind)
    if (smoothed := sbf.SMOOTHED.is_set(info) & (signal != NO_SIGNAL)).any():
        groups.messages.note(_SMOOTHED_NOTE, groups.message_of_head[head[smoothed]])
    found.add_epochs(
        groups.messages,
        groups.message_of_head[head],
        signal,
        sat=sat,
        code_m=code_m,
        carrier_cycles=code_m * carrier_hz / SPEED_OF_LIGHT_M_S + beyond_code,
        doppler_hz=merged(*_dopplers_hz(main, extra, main_of, ratio)),
        cn0_dbhz=_unless(sbf.NO_CN0, field("cn0"), sbf.CN0_STEP_DBHZ) + CN0_FLOOR_DBHZ[number],
        lock_s=_locks_s(merged(main["lock_s"], extra["lock_s"]), is_extra),
        half_cycle_open=sbf.HALF_CYCLE_OPEN.is_set(info),
    )


def _codes_m(main: Array, extra: Array, main_of: Array) -> tuple[Floats, Floats]:
    main_mm = _unless(0, _joined(sbf.MAIN_CODE_HIGH.of(main["code_high"]), main["code_low_mm"]))
    more_mm = _joined(sbf.EXTRA_CODE_HIGH.signed_of(extra["high"]), extra["code_low_mm"])
    return main_mm / 1000, (main_mm[main_of] + _unless(sbf.NO_EXTRA_CODE, more_mm)) / 1000


def _dopplers_hz(main: Array, extra: Array, main_of: Array, ratio: Floats) -> tuple[Floats, Floats]:
    main_hz = _unless(sbf.NO_DOPPLER, main["doppler_e4_hz"], 1e-4)
    more = _joined(sbf.EXTRA_DOPPLER_HIGH.signed_of(extra["high"]), extra["doppler_low_e4_hz"])
    return main_hz, main_hz[main_of] * ratio + _unless(sbf.NO_EXTRA_DOPPLER, more, 1e-4)


def _locks_s(counts: Array, is_extra: Array) -> Floats:
    return np.where(
        counts == np.where(is_extra, sbf.NO_EXTRA_LOCK, sbf.NO_MAIN_LOCK), np.nan, counts
    )
