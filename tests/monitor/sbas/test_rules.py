"""Single rules of the broadcast, each worked out by hand.

A frame begun at second s has come at s + 1.12, so the first whole second to use it is s + 2.
Satellite 4 is in the first block of fast corrections, which goes out at multiples of 6 s.
"""

import numpy as np
import pytest

from drivers.sbas.l1 import decode_messages
from hil.bench.user import DeclaredUser
from hil.config.device import Device
from monitor.conformance.bounds import LevelTerms, relaxed
from monitor.gnss.geodesy import Places, to_ecef
from monitor.gnss.records import Position, Receiver, SbasFrames
from monitor.reasons import Reason
from monitor.sbas.indices import Mode
from monitor.sbas.l1.regions import ServiceRegions
from monitor.user.protection_levels import Service
from tests.handmade import (
    ALARM,
    AREA,
    GEO,
    HOME,
    NULL,
    READY_S,
    SATS,
    START_NS,
    at,
    broadcast,
    covariances,
    ephemerides,
    every,
    fast,
    frames,
    grid,
    integrity,
    long_term,
    measured,
    prn_mask,
    regions,
    run,
    schedule,
    seconds_of,
    without,
)

SIGMA_UDRE_M = np.sqrt(0.8315)
A_M_S2 = 0.0009  # MT7 indicator 9, whose time-outs are 30 s and 45 s


def reasons(results, sat, *seconds):
    return [Reason(at(results.satellites, second, sat).reason[0]) for second in seconds]


def outage(results):
    epochs = results.epochs
    return [second for second in seconds_of(epochs, epochs.n_used == 0) if second >= READY_S]


def test_a_nominal_satellite():
    row = at(run(broadcast(schedule(120))).satellites, 100, 4)
    # The correction of second 96 is 4 s old, and the latency is 2 s.
    assert row.eps_fc_m == pytest.approx(A_M_S2 * 6**2 / 2)
    assert row.sigma_flt_m == pytest.approx(SIGMA_UDRE_M + 0.0162)
    obliquity = 1 / np.sqrt(
        1 - (6378.1363 / 6728.1363 * np.cos(np.radians(row.elevation_deg))) ** 2
    )
    assert row.iono_slant_m == pytest.approx(2 * obliquity)
    assert row.sigma_uire_m == pytest.approx(np.sqrt(0.8315) * obliquity)


def test_the_range_rate_and_its_degradation_after_a_lost_correction():
    plan = schedule(120, b_rrc_m=0.12)
    plan[96], plan[102] = NULL, fast(0, iodf=17 % 3, prc_m={4: 1.5})
    row = at(run(broadcast(plan)).satellites, 105, 4)
    assert row.fast_rrc_term_m == pytest.approx(1.5 / 12 * 3)
    assert row.eps_rrc_m == pytest.approx((A_M_S2 * 30 / 4 + 0.12 / 12) * 3)


def test_an_alert_takes_the_earlier_correction_nearest_half_the_time_out():
    plan = schedule(120, b_rrc_m=0.12)
    plan[90], plan[102] = fast(0, 15 % 3, prc_m={4: -3}), fast(0, 3, prc_m={4: 3})
    row = at(run(broadcast(plan)).satellites, 105, 4)
    # 12 s and 18 s are both 3 s from 15 s: the shorter one is taken.
    assert row.fast_rrc_term_m == pytest.approx(6 / 12 * 3)
    assert row.eps_rrc_m == pytest.approx((A_M_S2 * 3 / 2 + 0.12 / 12) * 3)


def test_the_udrei_times_out_after_12_s_in_pa_and_18_s_in_npa():
    plan = without(schedule(140), 2, 97)
    last = {"pa": 109, "npa": 115}
    for mode, second in last.items():
        results = run(broadcast(plan), user__mode=mode)
        assert reasons(results, 4, second, second + 1) == [Reason.NONE, Reason.UDREI_TIMED_OUT]


def test_mt6_keeps_the_udrei_alive_but_not_the_correction():
    plan = without(schedule(140), 2, 97)
    plan |= {second: integrity(16 % 3, {}) for second in range(98, 140, 6)}
    results = run(broadcast(plan), user__mode="pa")
    assert reasons(results, 4, 127, 128) == [Reason.NONE, Reason.FAST_CORRECTION_TIMED_OUT]
    assert at(results.satellites, 126, 4).eps_fc_m == pytest.approx(
        A_M_S2 * (126 - 122 + 2) ** 2 / 2
    )


def test_eps_er_is_added_in_npa_past_the_pa_time_out():
    plan = without(schedule(150, c_er_m=1.5), 2, 97)
    plan |= {second: integrity(16 % 3, {}) for second in range(98, 150, 6)}
    sats = run(broadcast(plan), user__mode="npa").satellites
    assert [at(sats, second, 4).eps_er_m[0] for second in (127, 128)] == [0, 1.5]
    assert at(sats, 128, 4).sigma_flt_m == pytest.approx(SIGMA_UDRE_M + A_M_S2 * 8**2 / 2 + 1.5)


def test_eps_er_is_added_for_an_old_long_term_correction():
    plan = without(schedule(400, c_er_m=1.5), 25, 72)  # satellite 4's last one is that of second 9
    results = run(broadcast(plan), user__mode="npa")
    assert [at(results.satellites, second, 4).eps_er_m[0] for second in (250, 251)] == [0, 1.5]
    assert reasons(results, 4, 370, 371) == [Reason.NONE, Reason.LONG_TERM_TIMED_OUT]


def test_an_mt6_with_another_iodf_is_ignored_and_one_with_iodf_3_is_not():
    plan = schedule(130)
    plan[98], plan[104] = integrity(0, {4: 15}), integrity(3, {4: 15})
    results = run(broadcast(plan))
    assert reasons(results, 4, 101, 105, 106) == [Reason.NONE] * 2 + [Reason.UDREI_15_DO_NOT_USE]
    assert reasons(results, 4, 110, 115, 116) == [Reason.NO_RANGE_RATE] * 2 + [Reason.NONE]
    (alert,) = [event for event in results.events if event.kind == "satellite_do_not_use"]
    assert (alert.sat, alert.detail) == (4, "GEO 137: UDREI 15, was 5, by MT6, IODF 3")


def test_an_alert_between_two_epochs_still_takes_effect():
    plan = schedule(160)
    plan[110] = integrity(3, {4: 15})  # withdrawn at 114, so the rate is not back before 122
    results = run(measured(broadcast(plan), every(30, 0, 150)), user__smoothing_startup="ignore")
    assert reasons(results, 4, 90, 120, 150) == [Reason.NONE, Reason.NO_RANGE_RATE, Reason.NONE]
    assert "satellite_do_not_use" in [event.kind for event in results.events]


def test_at_10_hz_an_alert_acts_at_the_first_epoch_after_its_last_bit():
    plan = schedule(110)
    plan[104] = integrity(3, {4: 15})
    results = run(measured(broadcast(plan), every(0.1, 104, 106)))
    assert reasons(results, 4, 105.1, 105.2) == [Reason.NONE, Reason.UDREI_15_DO_NOT_USE]


@pytest.mark.parametrize(("lost", "expected"), [(3, []), (4, list(range(103, 110)))])
def test_four_lost_messages_stop_the_service_and_three_do_not(lost, expected):
    plan = {s: message for s, message in schedule(130).items() if not 98 <= s < 98 + lost}
    results = run(broadcast(plan))
    # Frame 97 came at 98.12. After the break, corrections come at 102 and 108, or 103 and 109.
    assert outage(results) == expected
    assert ("messages_lost" in [event.kind for event in results.events]) == bool(expected)


def test_a_type_0_discards_everything_and_a_second_one_does_so_again():
    plan = schedule(420)
    plan[98] = plan[260] = ALARM
    results = run(broadcast(plan), sbas__mt0="as-mt2", user__mode="pa")
    assert Reason(at(results.epochs, 100).limited_by[0]) is Reason.MT0_ALARM
    # Frames count again from 159 and 321. A fourth satellite gets its long-term correction at 225,
    # and its grid delays at 389.
    assert outage(results) == [*range(100, 227), *range(262, 391)]
    assert [event.kind for event in results.events].count("mt0_alarm") == 2


def test_a_test_broadcast_serves_only_on_request_and_is_marked():
    plan = {
        s: (0, body) if kind == 2 else (kind, body) for s, (kind, body) in schedule(100).items()
    }
    assert not run(broadcast(plan)).epochs.n_used.any()
    epoch = at(run(broadcast(plan), sbas__mt0="as-mt2").epochs, 100)
    assert (epoch.service, epoch.test_mode) == (Service.LPV_200, True)


def test_data_of_a_new_iodp_waits_for_its_mask():
    later = without(schedule(200, iodp=1, sats=SATS[1:]), 1, 0, 150)
    plan = schedule(200) | {s: message for s, message in later.items() if s >= 78}
    plan[170] = prn_mask(SATS[1:], iodp=1)
    results = run(broadcast(plan), user__mode="pa")
    assert outage(results) == list(range(86, 172))
    assert Reason(at(results.epochs, 150).limited_by[0]) is Reason.IODP_MISMATCH
    assert reasons(results, 1, 180) == [Reason.NOT_IN_MASK]


def test_a_mask_that_changes_under_its_iodp_voids_what_was_tied_to_it():
    plan = schedule(110)
    plan[98] = prn_mask(SATS[1:])
    assert outage(run(broadcast(plan)))[0] == 100


def test_a_correction_for_an_ephemeris_that_is_not_held_leaves_the_previous_one_in_use():
    plan = without(schedule(330), 25, 72, 330)
    plan |= {s: long_term(range(1, 5), iode=8) for s in range(80, 330, 60)}
    results = run(broadcast(plan), user__mode="pa")
    assert at(results.satellites, 250, 4).iode == 7
    assert reasons(results, 4, 250, 251) == [Reason.NONE, Reason.NO_EPHEMERIS_FOR_IODE]


def test_an_unhealthy_satellite_is_reported_or_left_out():
    records = broadcast(schedule(100), ephemerides=ephemerides(health=63 * np.equal(SATS, 4)))
    (event,) = [each for each in run(records).events if each.kind == "unhealthy_gps_in_use"]
    assert event.sat == 4
    assert reasons(run(records, user__unhealthy_gps="exclude"), 4, 90) == [Reason.UNHEALTHY]


@pytest.mark.parametrize(("index", "factor"), [(1, 1.1), (2, 1.25), (3, 1.5)])
def test_mt27_factors_are_not_cut_to_whole_numbers(index, factor):
    plan = schedule(101, extra=[regions((30, 130, 40, 140), index)])
    row = at(run(broadcast(plan)).satellites, 100, 4)
    assert row.sigma_flt_m == pytest.approx(SIGMA_UDRE_M * factor + 0.0162)


def test_after_a_day_the_rule_drops_mt27_and_our_user_waits_for_another():
    """So the bench's floor is δUDRE 1, and a device that keeps MT27 longer cannot be below it."""
    sent = decode_messages(broadcast({0: regions((30, 130, 40, 140), 4)}).sbas_frames).service
    held, users = ServiceRegions(), Places.at(to_ecef([35] * 2, [135] * 2, 0))
    held.receive(sent)
    time_ns = sent.time_ns + np.array([86_401, 86_402]) * 10**9
    assert held.at(time_ns, users, cautious=True)[1].tolist() == [True, False]
    value, whole = held.at(time_ns, users, cautious=False)
    assert value[0] == 2 and np.isnan(value[1]) and whole.all()


def test_while_a_new_iods_is_incomplete_the_larger_value_holds():
    home, elsewhere = (30, 130, 40, 140), (0, 0, 10, 10)
    plan = schedule(130, extra=[])
    plan[2] = regions(home, inside=4)
    plan[80] = regions(elsewhere, inside=0, outside=6, iods=1, number=1, messages=2)
    plan[92] = regions(home, inside=1, outside=6, iods=1, number=2, messages=2)
    plan[104] = regions(home, inside=0, iods=2, number=2, messages=2)
    sats = run(broadcast(plan)).satellites
    assert [at(sats, second, 4).delta_udre[0] for second in (81, 82, 94, 110)] == [2, 4, 1.1, 1.1]


@pytest.mark.parametrize(
    ("corners", "rectangle", "inside"),
    [
        ((34, 130, 44, 140), False, True),
        ((44, 140, 34, 130), False, False),
        ((40, 120, 30, -170), True, True),
        ((40, 170, 30, -170), True, False),
        ((30, -170, 40, 170), True, False),  # 20° or 340° wide: the larger δUDRE holds
        ((90, -180, -90, 180), True, True),
    ],
)
def test_the_shape_of_a_region(corners, rectangle, inside):
    plan = schedule(90, extra=[regions(corners, inside=0, outside=4, rectangle=rectangle)])
    assert at(run(broadcast(plan)).satellites, 89, 4).delta_udre == (1 if inside else 2)


def test_of_mt27_and_mt28_the_larger_holds():
    plan = schedule(101, extra=[*covariances(96), regions((30, 130, 40, 140), 4)])
    assert at(run(broadcast(plan)).satellites, 100, 4).delta_udre == 3
    plan = schedule(101, extra=[*covariances(16), regions((30, 130, 40, 140), 4)])
    assert at(run(broadcast(plan)).satellites, 100, 4).delta_udre == 2


def test_an_iodi_change_that_removes_a_point_in_use_ends_its_use():
    # Satellite 11 pierces near 34.8° N, 135.7° E, in the north-west of its cell.
    corner = (30, 140)
    plan = schedule(120, iono=grid(delay_m={corner: 10}))
    before = at(run(broadcast(plan)).satellites, 100, 11)
    plan = without(without(plan, 18, 72), 26, 72)
    masks = [each for each in grid([p for p in AREA if p != corner], iodi=1) if each[0] == 18]
    plan[80], plan[86] = masks
    after = at(run(broadcast(plan)).satellites, 100, 11)
    x, y = (before.ipp_lon_deg - 135) / 5, (before.ipp_lat_deg - 30) / 5
    assert before.iono_slant_m / after.iono_slant_m == pytest.approx(1 + 4 * x * (1 - y))
    assert after.used


def test_without_the_grid_the_user_falls_back_to_npa_and_returns():
    plan = without(schedule(800), 26, 72, 719)
    results = run(broadcast(plan))
    epoch = at(results.epochs, 700)
    assert (epoch.mode, epoch.service, epoch.limited_by) == (
        Mode.NPA,
        Service.NPA,
        Reason.IGP_TIMED_OUT,
    )
    assert np.isnan(epoch.vpl_m)
    assert at(results.epochs, 790).service == Service.LPV_200


def test_the_user_moves_to_another_geo_at_an_alarm_and_stays_there():
    plan = schedule(300)
    both = [frames(plan | {98: ALARM}, geo=129), frames(plan, geo=GEO)]
    records = broadcast(plan, sbas_frames=SbasFrames.join(both))
    results = run(records)
    assert [at(results.epochs, second).geo[0] for second in (99, 100, 299)] == [129, GEO, GEO]
    assert outage(results) == []
    assert 100 in outage(run(records, geo=129))


def test_an_alert_is_obeyed_while_corrections_name_a_mask_that_was_missed():
    later = without(schedule(100, iodp=1), 1, 0)
    plan = schedule(100) | {s: message for s, message in later.items() if s >= 78}
    plan[80] = integrity(3, {4: 15})
    results = run(broadcast(plan))
    assert reasons(results, 4, 81, 82) == [Reason.NONE, Reason.UDREI_15_DO_NOT_USE]
    assert reasons(results, 11, 81, 82) == [Reason.NONE, Reason.UDREI_14_NOT_MONITORED]


@pytest.mark.parametrize("mode", ["pa", "npa", "auto"])
def test_no_level_comes_before_the_first_mt27_nor_before_the_first_after_an_alarm(mode):
    plan = schedule(500, extra=[])
    plan[80] = plan[482] = regions((0, 0, 10, 10), inside=0, outside=1)
    plan[98] = ALARM
    results = run(broadcast(plan), user__mode=mode)
    assert outage(results) == [*range(READY_S, 82), *range(100, 484)]
    assert at(results.epochs, 81).limited_by == Reason.DELTA_UDRE_UNKNOWN
    assert at(results.epochs, 483).limited_by == Reason.MT27_INCOMPLETE


@pytest.mark.parametrize(
    ("lost", "alarm", "waiting"),
    [
        ([], None, range(READY_S, 301)),
        ([200], None, range(READY_S, 502)),
        ([302], None, range(READY_S, 301)),
        (range(310, 620), None, [*range(READY_S, 301), *range(315, 921)]),
        ([], 320, [*range(READY_S, 301), *range(322, 682)]),
    ],
)
def test_a_geo_without_mt27_and_mt28_serves_after_300_frames_in_a_row(lost, alarm, waiting):
    plan = {s: ALARM if s == alarm else m for s, m in schedule(950, extra=[]).items()}
    records = broadcast({s: message for s, message in plan.items() if s not in lost})
    assert outage(run(records)) == list(waiting)
    assert outage(run(records, cuts_ns=every(37, 0, 950))) == list(waiting)


def test_the_user_does_not_move_to_a_geo_whose_delta_udre_is_unknown():
    both = [frames(schedule(200) | {98: ALARM}, geo=129), frames(schedule(200, extra=[]))]
    assert outage(run(broadcast({0: NULL}, sbas_frames=SbasFrames.join(both)))) == [
        *range(100, 201)
    ]


def test_in_npa_a_satellite_without_its_mt28_gets_60_m():
    plan = schedule(100, extra=covariances(64, SATS[4:]))
    sats = run(broadcast(plan), user__mode="npa").satellites
    assert at(sats, 100, 4).sigma_flt_m == 60
    assert at(sats, 100, 11).sigma_flt_m == pytest.approx(2 * SIGMA_UDRE_M + 0.0162)


@pytest.mark.parametrize(("lost", "expected_m"), [(None, SIGMA_UDRE_M + 0.0162), (302, 60)])
def test_when_no_mt28_is_live_delta_udre_is_1_only_if_none_was_missed(lost, expected_m):
    plan = without(schedule(500, extra=covariances(64)), 28, 72)
    plan.pop(lost, None)
    row = at(run(broadcast(plan), user__mode="npa").satellites, 496, 4)
    assert row.sigma_flt_m == pytest.approx(expected_m)


def test_losing_mt10_lowers_no_bound():
    plan = without(schedule(590, c_iono_step_m=1, i_iono_s=100), 26, 72)
    kept, lost = (run(broadcast(p), user__mode="npa") for p in (plan, without(plan, 10, 72)))
    kept, lost = (at(each.satellites, 580, 4) for each in (kept, lost))
    assert lost.sigma_uire_m == kept.sigma_uire_m > 5
    assert lost.sigma_flt_m == pytest.approx(SIGMA_UDRE_M + 8)


def test_without_the_grid_the_worse_of_the_two_latitudes_sets_the_bound():
    # Overhead at 12° N, 90° W the geomagnetic latitude is 23°, which alone would give 4.5 m.
    user = Receiver("user", Position(12, -90, 0), ideal=True)
    sats = at(run(broadcast(schedule(100)), [user], user__mode="npa").satellites, 100)
    high = sats[sats.elevation_deg > 30]
    assert len(high)
    assert (high.sigma_uire_m >= 9).all()


def test_the_floor_of_the_bench_takes_delta_udre_as_1_and_keeps_eps_er():
    records = broadcast(without(schedule(420, extra=[], c_er_m=10), 25, 73))
    user = Receiver("user", HOME, ideal=True)
    aircraft = DeclaredUser(Device(), user, "npa", GEO, None, cautious=False)
    results = aircraft.advance(records, START_NS + 420 * 10**9)
    floor = relaxed(LevelTerms.of(results.satellites), results.messages, Mode.NPA)
    assert at(floor, 100, 4).used
    assert at(floor, 340, 4).sigma_flt_m == pytest.approx(SIGMA_UDRE_M + 0.0162 + 10)
