"""A hand-made L5 broadcast for the sky of `handmade`, in which satellites 13 to 24 are Galileo's.

Every correction is zero and every DFREI 5, which is 1 m. An MT35 goes out at second 0 of every
six, and the other messages repeat every 36 s.
"""

import json
from dataclasses import replace
from functools import cache

import numpy as np

from firmware_specs.sbas import l5
from firmware_specs.sbas.l5 import Edition
from monitor.gnss.constants import L1_WAVELENGTH_M
from monitor.gnss.gpstime import DAY_S, SECOND_NS
from monitor.gnss.records import FRAME_RECEPTION_NS, Band, Measurements, Records, SbasFrames
from monitor.gnss.signals import WAVELENGTH_M, Signal
from tests import handmade as made

L5_WAVELENGTH_M = WAVELENGTH_M[Signal.L5Q]
SLOTS = [*range(1, 13), *range(87, 99)]
NULL, ALARM = (63, {}), (0, {"iodm": 0})
_TO_GALILEO = 200


def mask(slots=SLOTS, iodm=0):
    return 31, {"mask": [slot in slots for slot in range(1, 215)], "iodm": iodm}


def correction(slot, second, **given):
    names = [field.name for field in l5.CORRECTION[Edition.ED259].subcons]
    return 32, dict.fromkeys(names, 0) | {
        "slot": slot,
        "iodn": made.IODE,
        "t_d_s": (made.START_NS // SECOND_NS + second) % DAY_S // 256 * 256,
        "diagonal": [0, 0, 0, 32],
        "off_diagonal": [0] * 6,
        "dfrei": 5,
        **given,
    }


def dfreis(changed=None, iodm=0):
    return 35, {"dfrei": [(changed or {}).get(index, 5) for index in range(1, 54)], "iodm": iodm}


def changes(dfreci=None, new=()):
    marks = [(dfreci or {}).get(index, 0) for index in range(1, 93)]
    return 34, {"dfreci": marks, "dfrei": [*new, *[15] * 7][:7], "iodm": 0}


def parameters(gps=None, sbas=None, **given):
    quiet = {"i_corr_s": 30, "c_corr_m": 0, "r_corr_m_s": 0}
    return 37, {
        "i_valid_mt32_s": 120,
        "i_valid_mt39_40_s": 120,
        "c_er_m": 0,
        "c_covariance": 0,
        "systems": [quiet | (gps or {}), *[quiet] * 3, quiet | (sbas or {}), quiet],
        "dfre_steps": [1] * 15,
        "time_reference": 0,
        "degradation_selector": 0,
        **given,
    }


def schedule(seconds, integrity=None, mt32=None, slots=SLOTS, **mt37):
    """The mask is sent at second 1, MT37 at 2, and slot 4's MT32 at 7."""
    plan = {}
    for second in range(seconds):
        cycle, phase = divmod(second, 6)
        turn = (5 * cycle + phase - 1) % 30
        if phase == 0:
            plan[second] = integrity or dfreis()
        elif turn < 2:
            plan[second] = (mask(slots), parameters(**mt37))[turn]
        else:
            own = slots[turn - 2 : turn - 1]
            plan[second] = correction(*own, second, **mt32 or {}) if own else NULL
    return plan


def own_orbit(second, mt39=None, mt40=None):
    """MT39 and MT40 of a GEO at rest over 140° E. The IODG changes every 36 s."""
    t_e_s, iodg = (made.START_NS // SECOND_NS + second) % DAY_S // 16 * 16, second // 36 % 4
    first = dict.fromkeys((field.name for field in l5.GEO_EPHEMERIS_1.subcons), 0)
    first |= {"slot_delta": made.GEO - 119, "iodg": iodg, "omega0_rad": float(np.radians(140))}
    second = {"iodg": iodg, "i_rad": 0, "eccentricity": 0, "a_m": 42_164_172, "t_e_s": t_e_s}
    second |= {"scale_exponent": 0, "diagonal": [0, 0, 0, 32], "off_diagonal": [0] * 6}
    return (39, first | (mt39 or {})), (
        40,
        second | {"dfrei": 5, "delta_rcorr_raw": 7} | (mt40 or {}),
    )


def ranging(seconds, mt39=None, mt40=None, **mt37):
    """The same schedule, in which two null messages of each round give way to MT39 and MT40."""
    plan = schedule(seconds, **mt37)
    plan = {s: mask([*SLOTS, made.GEO]) if m[0] == 31 else m for s, m in plan.items()}
    for second in range(33, seconds - 1, 36):
        plan[second], plan[second + 1] = own_orbit(second, mt39, mt40)
    return plan


@cache
def _built(kind, body_text, edition, under_test):
    return np.frombuffer(l5.build(kind, json.loads(body_text), 0, edition, under_test), np.uint8)


def frames(plan, geo=made.GEO, edition=Edition.ED259, under_test=False):
    bits = [
        _built(k, json.dumps(body), edition, under_test) for _, (k, body) in sorted(plan.items())
    ]
    time_ns = made.START_NS + np.array(sorted(plan)) * SECOND_NS
    return SbasFrames(time_ns, time_ns + FRAME_RECEPTION_NS, geo, np.array(bits), Band.L5)


def broadcast(plan, edition=Edition.ED259, under_test=False, **ephemerides):
    sets = made.ephemerides(**ephemerides)
    return Records(
        sbas_frames=frames(plan, edition=edition, under_test=under_test),
        ephemerides=sets[:12],
        galileo=sets[12:].with_columns(sat=sets.sat[12:] + _TO_GALILEO),
    )


def on_both_bands(records, iono_m=7.0):
    """The measurements of `handmade.measured`, on L5 as well and with more ionosphere."""
    l1 = records.measurements
    range_m, gamma = l1.code_m, (L5_WAVELENGTH_M / L1_WAVELENGTH_M) ** 2
    delay_m = iono_m * (1 + l1.sat % 5)
    bands = ((Signal.L1C, L1_WAVELENGTH_M, delay_m), (Signal.L5Q, L5_WAVELENGTH_M, gamma * delay_m))
    rows = Measurements.join(
        l1.with_columns(
            signal=signal, code_m=range_m + d, carrier_cycles=(range_m - d) / wavelength_m
        )
        for signal, wavelength_m, d in bands
    )
    return replace(records, measurements=rows[np.argsort(rows.time_ns, kind="stable")])


def measured(records, time_ns, offset_m=25.0):
    """Faultless measurements, with an offset between the two systems' times."""
    sets = records.ephemerides.join([records.ephemerides, records.galileo])
    rows = made.measured(replace(records, ephemerides=sets), time_ns, iono_m=0)
    codes_m = rows.measurements.code_m + offset_m * (rows.measurements.sat > _TO_GALILEO)
    own = rows.measurements.with_columns(code_m=codes_m)
    return on_both_bands(replace(records, epochs=rows.epochs, measurements=own))


def run(records, *arguments, **settings):
    return made.run(records, *arguments, **{"user__service": "dfmc", "user__mode": "pa"} | settings)
