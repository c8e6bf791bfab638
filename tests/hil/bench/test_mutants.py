"""A sample of the generated defective devices, and of the sound ones."""

import numpy as np
import pytest

from hil.bench.suite import scenario_paths
from monitor.conformance.checks import FALLBACK
from monitor.conformance.positions import POSITION
from monitor.conformance.trial import Truth
from tools import mutants, rewrites, slips, sound_devices


@pytest.fixture(scope="module")
def hunt():
    return mutants.Hunt("l1")


def test_there_are_over_300_defects_with_names_of_their_own():
    names = [each.name for each in mutants.mutants("l1")]
    assert len(set(names)) == len(names) > 300


def test_a_seeded_sample_of_defects_is_caught(hunt):
    harmful = [each for each in mutants.mutants("l1") if not mutants.reason_for(each.name)]
    assert [m.name for m in mutants.sample(harmful, 12) if hunt.catch(m)[0] is None] == []


def test_the_device_with_many_defects_fails_and_so_does_each_alone(hunt):
    devices = [*slips.of_one_device(), slips.combined("all", slips.of_one_device())]
    assert [each.name for each in devices if hunt.catch(each)[0] is None] == []


@pytest.mark.parametrize("service", ["l1", "dfmc"])
def test_each_rewrite_still_fits_the_engine(service):
    assert rewrites.misfits(service) == []


def case_of(hunt, name):
    return next(each for each in hunt.cases if each.name == name)


def test_silence_is_no_fallback_on_npa(hunt):
    case = case_of(hunt, "timeout-mt10")
    kept = case.sound.in_approach | (np.arange(len(case.sound)) % 10 > 0)
    assert case.verdict(case.sound[kept]), "a single lost answer is no silence"
    findings = case.verdict(case.sound[case.sound.in_approach]).findings
    assert [each.status for each in findings if each.check == FALLBACK] == ["fail"]


def test_a_position_of_npa_is_held_against_the_references(hunt):
    case = case_of(hunt, "npa-model")
    moved = case.sound.with_columns(lat_deg=case.sound.lat_deg + 10 / 111_000)
    assert [each.check for each in case.verdict(moved).objections] == [POSITION]


def test_twenty_sound_devices_pass_a_clock_step():
    runs = list(sound_devices.verdicts(scenario_paths(["clock-step"]), "l1", 4))
    assert len(runs) == 20 and [f"{run}: {verdict}" for run, verdict in runs if not verdict] == []


def test_the_truth_keeps_moving_after_its_last_epoch():
    truth = Truth(
        np.array([0, 10**9, 2 * 10**9]), np.array([[0, 0, 0], [70, 0, 0], [140, 0, -4.0]])
    )
    assert truth.at(np.array([5 * 10**8, 24 * 10**8])) == pytest.approx(
        np.array([[35, 0, 0], [168, 0, -5.6]])
    )
