"""With the L5 service too, blocks do not matter, and the future does not either."""

from dataclasses import replace
from functools import partial

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_specs.sbas.l5 import Edition
from monitor.gnss.records import SbasFrames
from tests import handmade as made
from tests import handmade_l5 as l5
from tests.monitor import properties
from tests.monitor.properties import SECONDS, SEEDS


def troubled(random, geo):
    """With alerts, alarms, changes of mask and of edition, lost types and silences at random."""
    plan = l5.schedule(SECONDS, l5.changes(), c_er_m=1, gps={"c_corr_m": 0.2})
    if geo == made.GEO:
        plan = l5.ranging(SECONDS, integrity=l5.changes(), c_er_m=1, gps={"c_corr_m": 0.2})
    for second in range(random.integers(SECONDS) // 6 * 6, SECONDS, 6):
        plan[second] = l5.mask(l5.SLOTS[1:], 1) if second % 120 == 0 else l5.dfreis(iodm=1)
    for kind in random.choice([31, 32, 34, 35, 37, 39, 40], 3).tolist():
        first = random.integers(-300, SECONDS)
        plan = made.without(plan, kind, first, first + random.choice([20, 400, 1000]))
    for second in random.integers(SECONDS, size=30).tolist():
        index, value = int(random.integers(1, 25)), int(random.integers(1, 4))
        plan[second] = [l5.changes({index: value}, [9]), l5.dfreis({index: 15})][second % 2]
    plan[int(random.integers(2 * SECONDS))] = l5.ALARM
    for first in random.integers(SECONDS, size=3):
        for second in range(first, first + random.choice([3, 4, 30, 700])):
            plan.pop(second, None)
    plan = {s: m for s, m in plan.items() if s < SECONDS}
    change = int(random.integers(2 * len(plan)))
    earlier, later = (l5.frames(plan, geo, edition) for edition in Edition)
    return SbasFrames.join([earlier[:change], later[change:]])


def records_of(seed, with_measurements):
    random = np.random.default_rng(seed)
    frames = SbasFrames.join([troubled(random, 129), troubled(random, 137)])
    records = replace(l5.broadcast({0: l5.NULL}), sbas_frames=frames)
    if with_measurements:
        records = l5.measured(records, made.every(5, 0, SECONDS) - 1_000_000)
        rows = records.measurements
        rows = rows.with_columns(code_m=rows.code_m + random.normal(0, 1, len(rows)))
        records = replace(records, measurements=rows[random.random(len(rows)) > 0.01])
    return random, records


@settings(max_examples=4)
@given(SEEDS, st.booleans())
def test_results_are_the_same_for_any_blocks(seed, with_measurements):
    run = partial(l5.run, user__mode="auto")
    properties.assert_blocks_do_not_matter(run, *records_of(seed, with_measurements), 24)


@settings(max_examples=4)
@given(SEEDS, st.booleans())
def test_no_epoch_depends_on_what_came_after_it(seed, with_measurements):
    properties.assert_no_look_ahead(l5.run, *records_of(seed, with_measurements))


@settings(max_examples=15)
@given(SEEDS)
def test_random_bits_with_good_checksums_give_a_level_or_a_reason(seed):
    random, records = np.random.default_rng(seed), l5.broadcast(l5.schedule(300))
    run = partial(l5.run, user__mode="auto", sbas__mt0="as-mt2")
    properties.assert_random_bits_give_a_level_or_a_reason(run, random, records)
