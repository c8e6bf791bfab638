"""The manners of broadcast, and the fields and corrections that a scenario sets."""

import numpy as np
import pytest
from pytest import approx

from drivers.sbas.fields import field_names, l1_layouts, l5_layouts
from drivers.sbas.l1 import decode_messages
from firmware_specs.bitfields import bit_fields
from firmware_specs.sbas import l1, l5
from firmware_specs.sbas.frame import l1_message_type
from hil.errors import HilError
from hil.simulator.scenario import load_scenario
from hil.simulator.simulation import Simulation
from monitor.gnss.records import Band, Records
from tests.hil.simulator.rig import Flight, elapsed_s, injected, nominal, read, written
from tests.reference import shared
from tools.compare_world import BROADCASTS
from tools.judge_glab import USERS
from tools.nominal_day import update_intervals_s


def frames_of(folder, duration_s, *faults, **keys):
    file = load_scenario(written(folder, duration_s=duration_s, faults=list(faults), **keys))
    return Records.join(block.records for block in Simulation(file).blocks()).sbas_frames


def bodies(frames, kind):
    return [
        l1.FRAME.parse(bits.tobytes()).body
        for bits in frames.bits[l1_message_type(frames.bits) == kind]
    ]


@pytest.mark.parametrize("manner", BROADCASTS)
def test_a_manner_sends_what_the_real_service_sent(tmp_path, manner):
    name, geo = BROADCASTS[manner]
    real = read(shared(name)).sbas_frames
    real = real[real.geo == geo]
    antenna = dict(zip(("lat_deg", "lon_deg", "height_m"), USERS[manner], strict=True))
    sbas = {"manner": manner, **({"geos": [136, 123]} if manner == "egnos" else {})}
    ours = frames_of(tmp_path, 900, sbas=sbas, antenna=antenna, orbits="gps31", signals="L1")
    ours = ours[ours.geo == ours.geo[0]]

    theirs_types, our_types = (l1_message_type(each.bits) for each in (real, ours))
    assert set(our_types) - {63} == set(theirs_types) - {6, 63}
    for kind in set(theirs_types) - {6, 63}:
        assert 0.5 <= np.mean(our_types == kind) / np.mean(theirs_types == kind) <= 2, kind
    for kind in {10, 27} & set(our_types):
        assert bodies(ours, kind)[0] == bodies(real, kind)[0]
    theirs, sent = decode_messages(real), decode_messages(ours)
    for table, column in [
        ("long_term", "has_rates"),
        ("fast_degradation", "latency_s"),
        ("prn_masks", "iodp"),
        ("igp_masks", "iodi"),
        ("igp_masks", "band"),
    ]:
        assert set(getattr(getattr(sent, table), column)) == set(
            getattr(getattr(theirs, table), column)
        )
    assert {k: each for k, each in update_intervals_s(sent).items() if each[0] > each[1]} == {}


@pytest.mark.parametrize("manner", BROADCASTS)
def test_a_manner_serves_a_user_through_an_alert_and_a_new_mask(manner):
    faults = (
        injected("udrei", start_s=200, duration_s=20, satellites=24, udrei=15, alert="fast"),
        injected("iod_change", start_s=240, iod="iodp"),
    )
    flight = Flight(*faults, duration_s=400, signals="L1", sbas={"manner": manner})
    assert flight.when(flight.of("G24", "udrei") == 15)[0] == 202
    assert (np.abs(flight.epochs["up_m"]) < flight.epochs["vpl_m"] / 3)[[199, 230, 350, 399]].all()


def test_egnos_mixes_its_last_block_with_the_long_term_corrections(tmp_path):
    frames = frames_of(tmp_path, 100, sbas={"manner": "egnos"}, signals="L1")
    types = l1_message_type(frames.bits)
    assert types[1:9].tolist() == [2, 3, 24, 7, 2, 3, 24, 10]
    assert set(decode_messages(frames).long_term.slot) == set(range(1, 25))


@pytest.mark.parametrize(
    ("sbas", "sizes"),
    [
        ({}, {"dx_m": 100, "dy_m": -90, "clock_m": -120, "fast_m": 200, "fast_rate_m_s": -0.8}),
        ({"manner": "waas"}, {"dvx_m_s": 0.05, "dvz_m_s": -0.05, "clock_rate_m_s": 0.06}),
        ({"manner": "egnos"}, {"dz_m": -24, "clock_m": 60, "fast_m": -200}),
        ({"l5": True}, {"dy_m": 50, "fast_m": -50, "dvx_m_s": 0.05, "fast_rate_m_s": 0.05}),
    ],
)
def test_large_errors_move_the_ranges_and_are_corrected(sbas, sizes):
    keys = {"name": "log.sbf", "duration_s": 200}
    keys["settings"] = {"user.service": "dfmc"} if "l5" in sbas else None
    plain = Flight(sbas=sbas, **keys)
    flight = Flight(sbas=sbas | {"corrections": [{"satellites": 5, **sizes}]}, **keys)
    assert abs(flight.measured(5, 0, "code_m") - plain.measured(5, 0, "code_m"))[199] > 5
    residual_m = flight.of("G05", "prefit_residual_m") - plain.of("G05", "prefit_residual_m")
    assert residual_m[190:] == approx(0, abs=0.35)


def test_the_usual_corrections_are_too_large_to_apply_with_the_wrong_sign():
    used = nominal().run.satellites["reason"] == ""
    for column in ("fast_prc_m", "ltc_clock_m", "ltc_dx_m"):
        assert 2 * np.nanstd(nominal().run.satellites[column][used]) > 1


def test_an_error_beyond_its_field_is_refused(tmp_path):
    sbas = {"manner": "msas", "corrections": [{"satellites": 5, "dx_m": 40}]}
    with pytest.raises(HilError, match=r"dx_m: for G05 it reaches 40, and .* 25.875 at most"):
        frames_of(tmp_path, 9, sbas=sbas)


def leaves(parsed, name):
    """Every value of a field in what Construct parsed."""
    if isinstance(parsed, dict):
        for key, value in parsed.items():
            yield from np.ravel(value) if key == name else leaves(value, name)
    elif isinstance(parsed, list):
        for each in parsed:
            yield from leaves(each, name)


def one_step(layouts):
    """For each field, the value whose count is 1."""
    fields = [field for layout in layouts for field in bit_fields(layout)]
    values = {field.name.split(".")[-1]: field.offset + field.lsb for field in fields}
    assert list(values) == field_names(layouts)
    return values | ({"mask": [1]} if "mask" in values else {})


def assert_holds(body, values):
    for name, value in values.items():
        found = list(leaves(body, name))
        if name == "mask":
            assert np.flatnonzero(found).tolist() == [0]
        else:
            assert found and found == approx([value] * len(found), rel=1e-9, abs=0), name


@pytest.mark.parametrize("kind", sorted(set(l1.BODIES) - {62, 63}))
def test_every_field_of_an_l1_message_can_be_set(tmp_path, kind):
    values, fast = one_step(l1_layouts(kind)), kind in (2, 3, 4, 5, 24)
    sbas = {"manner": "egnos"} if kind == 24 else {"mask": [5, *range(82, 132)]}
    fault = injected("fields", type=kind, values=values, at_once=not fast)
    if kind in (25, 26, 28):
        sbas = {}
    assert_holds(bodies(frames_of(tmp_path, 9, fault, sbas=sbas, signals="L1"), kind)[0], values)


@pytest.mark.parametrize("kind", sorted(l5.BODIES[l5.Edition.ED259A]))
def test_every_field_of_an_l5_message_can_be_set(tmp_path, kind):
    values = one_step(l5_layouts(kind, l5.Edition.ED259A))
    fault = injected("l5_fields", type=kind, values=values, start_s=2, at_once=True)
    frames = frames_of(tmp_path, 4, fault, sbas={"l5": True}, signals="L1")
    (bits,) = frames.bits[(frames.band == Band.L5) & (elapsed_s(frames.time_ns) == 2)]
    assert l5.message_type(bits[None]) == kind
    assert_holds(l5.parse_body(kind, bits.tobytes(), l5.Edition.ED259A), values)


def test_fields_of_some_satellites_leave_the_others_alone(tmp_path):
    faults = (
        injected("fields", type=7, values={"ai": 3, "latency_s": 9}, satellites=[5, 131]),
        injected("fields", type=25, values={"dx_m": 99}, satellites=2),
        injected("fields", type=6, every_s=10),
    )
    sent = decode_messages(frames_of(tmp_path, 30, *faults, signals="L1"))
    mt7 = sent.fast_degradation
    assert (mt7.slot[mt7.ai == 3].tolist(), set(mt7.latency_s)) == ([5, 25], {9})
    assert sent.long_term.slot[sent.long_term.position_m[:, 0] == 99].tolist() == [2]
    assert elapsed_s(sent.integrity.time_ns).tolist() == [0, 10, 21]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"type": 7, "values": {"latency": 1}}, "MT7 has no latency. It has: latency_s, iodp, ai"),
        ({"type": 7, "values": {"latency_s": 16}}, "latency_s: a value does not fit its 4 bits"),
        ({"type": 2, "values": {"udrei": [1] * 14}}, "udrei: it has room for 13, not 14"),
        ({"type": 1, "values": {"mask": [211]}}, "numbers from 1 to 210"),
        ({"type": 10, "values": {"c_er_m": 1}, "satellites": 5}, "no entry for each satellite"),
        ({"type": 2, "every_s": 5}, "keep their turns"),
    ],
)
def test_a_wrong_field_is_refused(tmp_path, keys, cause):
    with pytest.raises(HilError, match=cause):
        frames_of(tmp_path, 9, injected("fields", **keys))


def test_a_mask_without_a_simulated_satellite_is_refused(tmp_path):
    with pytest.raises(HilError, match="no GPS satellite of this scenario"):
        frames_of(tmp_path, 9, sbas={"mask": [30, 131]})
