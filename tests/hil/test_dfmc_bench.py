"""The avionics bench, with a device that follows the L5 service."""

from contextlib import closing

import pytest

from hil.bench import connection
from hil.bench.campaign import Campaign, run, run_scenario
from hil.bench.device.process import ReferenceDevice
from hil.bench.suite import scenario_paths
from monitor.conformance.reactions import REACTION
from tests.commandline import hil

DEVICE = {"service": "dfmc", "step_s": 400, "timeout_s": 60}


@pytest.fixture(scope="module")
def tested():
    """One process serves as the device for all."""
    with closing(ReferenceDevice()) as shared, pytest.MonkeyPatch.context() as patch:
        patch.setattr(connection, "ReferenceDevice", lambda: shared)
        patch.setattr(connection.Bench, "close", lambda _: None)
        yield lambda name, dut: next(run(Campaign(dut, [name], device_values=DEVICE))).verdict


@pytest.mark.parametrize(
    ("name", "defect"),
    [
        ("l5-do-not-use-mt34", "late"),
        ("l5-galileo-mt36", "late"),
        ("l5-mt0", "ignore-mt0"),
        ("l5-four-lost-messages", "ignore-lost-messages"),
    ],
)
def test_a_sound_device_passes_and_a_defect_is_caught(tested, name, defect):
    assert tested(name, "reference").passed
    verdict = tested(name, f"reference:{defect}")
    assert verdict.status == "fail"
    assert any(reason.startswith(REACTION) for reason in verdict.reasons), str(verdict)


def test_a_time_out_is_owed_from_the_last_bit(tested):
    verdict = tested("l5-timeout-dfrei", "reference")
    assert verdict.passed
    assert [each.reaction_s for each in verdict.findings if each.check == REACTION] == [0.88]


def test_a_device_of_gps_alone_is_judged_without_galileo(tmp_path):
    def verdict(dut, galileo, out=None):
        values = DEVICE | {"galileo": galileo}
        return run_scenario("l5-galileo-degradation", dut, device=values, out=out)

    assert verdict("reference", False, tmp_path).passed
    log = tmp_path / "l5-galileo-degradation/answers.bin"
    assert verdict(log, False).passed
    assert verdict(log, True).status == "fail"
    with_galileo, without = (set(scenario_paths(["all"], "dfmc", galileo=g)) for g in (True, False))
    assert with_galileo - without == {p for p in with_galileo if "galileo: true" in p.read_text()}


def test_a_scenario_of_the_other_service_is_refused():
    on_l1 = hil("test", "l5-mt0", "--dut", "reference")
    on_l5 = hil("test", "mt0", "--dut", "reference", "--set", "device.service=dfmc")
    assert (on_l1.code, on_l5.code) == (2, 2)
    assert "device.service=l1" in on_l1.err and "sbas: {l5: true}" in on_l5.err
