"""`hil test` as a user meets it, in each way to connect a device."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from xml.etree import ElementTree

import pytest
import zmq

import hil as api
from drivers.avionics.formats import ENCODINGS, AnswerStream, Dialect
from hil.bench.campaign import again
from hil.bench.coverage import FIELDS, RULES, TABLES, tabulated
from hil.bench.device.__main__ import Avionics
from hil.bench.device.defects import DEFECTS
from hil.bench.device.process import Order
from hil.bench.user import DeclaredUser
from hil.config.device import Checks, Device
from monitor.gnss.records import Records
from monitor.reasons import Reason
from tests.commandline import hil, table
from tests.reference import shared
from tests.test_docs import undocumented
from tools import master_rig

SHORT = """
version: 1
duration_s: 127
signals: L1
sbas: {coverage: local}
approach: {lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults: [{kind: mt0, start_s: 121}]
checks: {reactions: [{at_s: 122.12, expect: no-service}]}
"""


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenario") / "short.yaml"
    path.write_text(SHORT)
    return path


@pytest.fixture(scope="module")
def kept(scenario, tmp_path_factory):
    out = tmp_path_factory.mktemp("kept")
    options = "--set", "device.answers=csv", "--junit", out / "junit.xml", "--out", out
    assert hil("test", scenario, "--dut", "reference", *options).code == 0
    return out


def with_log(scenario, kept, tmp_path, edit, *options):
    rows = [line.split(",") for line in (kept / "short/answers.bin").read_text().splitlines()]
    log = tmp_path / "device.log"
    log.write_text("\n".join(map(",".join, [rows[0], *edit(rows[1:])])))
    return hil("test", scenario, "--dut", log, *options)


def test_what_is_kept_gives_the_same_verdict_again(kept, tmp_path):
    assert json.loads((kept / "short/verdict.json").read_text())["status"] == "pass"
    assert "reacts in time" in (kept / "report.html").read_text("utf-8")
    assert hil("test", "--again", kept, "--junit", tmp_path / "junit.xml").code == 0
    assert (tmp_path / "junit.xml").read_bytes() == (kept / "junit.xml").read_bytes()


def test_changed_bytes_are_refused(scenario, kept, tmp_path):
    assert with_log(scenario, kept, tmp_path, list, "--out", tmp_path).code == 0
    (tmp_path / "short/answers.bin").write_text("other")
    assert "not the file that was recorded" in hil("test", "--again", tmp_path).err
    assert "--overwrite" in with_log(scenario, kept, tmp_path, list, "--out", tmp_path).err


def shifted(week, second):
    return lambda rows: [[str(int(r[0]) + week), str(float(r[1]) + second), *r[2:]] for r in rows]


def without_service(rows):
    return [[*row[:2], "", "", *row[4:]] for row in rows]


def with_levels(hpl, vpl):
    return lambda rows: [*rows[:90], [*rows[90][:2], hpl, vpl, *rows[90][4:]], *rows[91:]]


def flipped(message):
    middle = len(message) - 12
    return message[:middle] + bytes([message[middle] ^ 1]) + message[middle + 1 :]


@pytest.mark.parametrize("form", ENCODINGS)
def test_an_answer_that_cannot_be_read_forbids_a_pass(scenario, kept, tmp_path, form):
    stream = AnswerStream(Dialect(), 0)
    stream.feed((kept / "short/answers.bin").read_bytes())
    encode, header = ENCODINGS[form]
    sent = [encode(each) for each in stream.answers]
    low = encode(replace(stream.answers[90], hpl_m=1.0, vpl_m=2.0))
    spoilt = {
        "csv": low.replace(b"1.0,2.0", b"1.0 m,2.0 m"),
        "json": low.replace(b": 1.0,", b': "1.0 m",'),
        "arinc429": bytes([low[0], low[1] ^ 1]) + low[2:],
        "gdl90": low[:20] + b"?" + low[21:],
    }.get(form, flipped(low))
    for middle, passes in ((sent[90], True), (spoilt, False)):
        (tmp_path / "log").write_bytes(b"".join([header, *sent[:90], middle, *sent[91:]]))
        verdict = api.run_scenario(scenario, str(tmp_path / "log"))
        assert verdict.passed == passes, str(verdict)
    assert "could not be read" in str(verdict)
    assert verdict.findings[0].status == "pass"  # The answers after it keep their times.
    if form == "csv":  # No answer is missing here, but one more is parted by blanks.
        (tmp_path / "log").write_bytes(
            b"".join([header, *sent[:90], low.replace(b",", b" "), *sent[90:]])
        )
        assert not api.run_scenario(scenario, str(tmp_path / "log")).passed


@pytest.mark.parametrize(
    ("edit", "code", "element", "words"),
    [
        (lambda rows: rows[:122], 1, "failure", "no reaction"),
        (lambda rows: rows[:90] + rows[95:], 1, "failure", "at 91 s the device is silent"),
        (lambda rows: rows[:118:2] + rows[118:], 1, "failure", "in the declared 1 s"),
        (without_service, 1, "failure", "no service before it"),
        (shifted(0, 18), 2, "error", "ahead of GPS time. That is the leap seconds"),
        (shifted(0, 900), 2, "error", "another scenario"),
        (shifted(-1024, 0), 2, "error", "1024 weeks"),
        (lambda rows: rows[::-1], 2, "error", "runs back"),
        (lambda rows: rows[:60] + [["noise" * 20]] * 60, 2, "error", "garbage"),
        (with_levels("", "2.0"), 1, "failure", "its VPL is 2.00 m"),
    ],
)
def test_logs_that_must_not_pass(scenario, kept, tmp_path, edit, code, element, words):
    outcome = with_log(scenario, kept, tmp_path, edit, "--junit", tmp_path / "junit.xml")
    assert outcome.code == code and words in outcome.out
    [case] = ElementTree.parse(tmp_path / "junit.xml").iter("testcase")
    assert words in case.find(element).text


def test_real_time_over_a_pty_measures_a_known_delay(scenario, tmp_path):
    device = {"answers": "arinc429", "stimulus": "ubx"}
    asked = {"pace": "real-time", "lead_in_s": 120, "out": tmp_path, "overwrite": True}
    for _ in range(3):  # a busy machine adds a delay of its own
        verdict = api.run_scenario(scenario, "reference:pty,delay=0.4", device=device, **asked)
        if verdict and verdict.timing.latency_s < 0.5:
            break
    assert verdict, str(verdict)
    assert 0.39 < verdict.timing.latency_s < 0.5
    assert verdict.findings[0].reaction_s >= 0.88 + 0.4

    # The same answers, with the same tags, are too late if they arrive 0.37 s later still.
    path = tmp_path / "short/record.json"
    record = json.loads(path.read_text())
    record["arrivals"] = [(n, ns + 370_000_000 * (ns > 0)) for n, ns in record["arrivals"]]
    path.write_text(json.dumps(record))
    outcome = hil("test", "--again", tmp_path)
    assert outcome.code == 1 and "reacts in time" in outcome.out and "promptly" in outcome.out


def test_json_over_zeromq(scenario):
    with (
        zmq.Context() as context,
        context.socket(zmq.PULL) as ear,
        context.socket(zmq.PUSH) as mouth,
    ):
        ear.linger = mouth.linger = 0
        ports = [each.bind_to_random_port("tcp://127.0.0.1") for each in (ear, mouth)]
        urls = [f"zmq+tcp://127.0.0.1:{port}?socket=pull&connect" for port in ports]
        avionics = Avionics(Order(device=Device()))
        with ThreadPoolExecutor(1) as pool:
            asked = {"answers": urls[1], "pace": "lock-step", "device": {"timeout_s": 60}}
            running = pool.submit(api.run_scenario, scenario, urls[0], **asked)
            while not running.done():
                for answer in filter(None, avionics.answer(ear.recv()) if ear.poll(20) else ()):
                    mouth.send(answer.strip())
    assert running.result(), str(running.result())


def served(pool, data):
    """A loopback address that sends these bytes, and stays until the reader leaves."""
    listener = socket.create_server(("127.0.0.1", 0))
    listener.settimeout(60)

    def serve():
        with listener, listener.accept()[0] as peer:
            peer.sendall(data)
            peer.recv(1)

    pool.submit(serve)
    return f"tcp://127.0.0.1:{listener.getsockname()[1]}"


def test_through_an_rf_simulator(scenario, kept, tmp_path):
    assert hil("test", scenario, "--export", tmp_path).code == 0
    assert {"gps.nav", "sbas.ems", "truth.csv"} <= {p.name for p in (tmp_path / "short").iterdir()}
    with ThreadPoolExecutor(1) as pool:
        dut = served(pool, (kept / "short/answers.bin").read_bytes())
        outcome = hil("test", scenario, "--dut", dut, "--pace", "listen")
    assert outcome.code == 1 and outcome.out.startswith("INCONCLUSIVE"), outcome


@pytest.mark.parametrize(
    ("known", "late_s", "held_s", "status", "words"),
    [
        (False, 0, 0, "INCONCLUSIVE", "without device.rf_start"),
        (False, 8, 0, "INCONCLUSIVE", "without device.rf_start"),
        (False, 0, 8, "FAIL", "took 8.00 s to arrive"),
        (True, 0.2, 0, "PASS", "Latency of device and link: 0.200 s"),
        (True, 1.5, 0, "FAIL", "took 1.50 s to arrive"),
        (True, 8, 0, "ERROR", "its answers take that long to arrive"),
    ],
)
def test_no_late_alert_passes_when_the_bench_only_listens(
    scenario, kept, tmp_path, known, late_s, held_s, status, words
):
    answers = (kept / "short/answers.bin").read_bytes()
    with ThreadPoolExecutor(1) as pool:
        hil("test", scenario, "--dut", served(pool, answers), "--pace", "listen", "--out", tmp_path)
    record = json.loads((path := tmp_path / "short/record.json").read_text())
    assert sum(size for size, _ in record["arrivals"]) == len(answers)
    record["device"]["rf_start"] = "2026-01-01T12:00:00Z" if known else None
    # The header is line 0.
    record["arrivals"] = [
        (len(line), record["first_ns"] + round((n - 1 + late_s + held_s * (n > 123)) * 1e9))
        for n, line in enumerate(answers.splitlines(keepends=True))
    ]
    path.write_text(json.dumps(record))
    outcome = hil("test", "--again", tmp_path)
    assert outcome.out.startswith(status) and words in outcome.out, outcome


def test_arrivals_count_from_the_start_of_the_rf_simulator(scenario, kept, tmp_path):
    """All answers come at once, 100 s after the stated start."""
    start = datetime.now(UTC) - timedelta(seconds=100)
    options = "--pace", "listen", "--set", f"device.rf_start={start.isoformat()}", "--out", tmp_path
    with ThreadPoolExecutor(1) as pool:
        dut = served(pool, (kept / "short/answers.bin").read_bytes())
        assert hil("test", scenario, "--dut", dut, *options).code == 2
    record = json.loads((tmp_path / "short/record.json").read_text())
    since_s = (record["arrivals"][0][1] - record["first_ns"]) / 1e9
    assert 100 <= since_s <= (datetime.now(UTC) - start).total_seconds()


def test_no_declaration_lets_a_slow_device_pass(scenario, kept, tmp_path):
    outcome = with_log(
        scenario, kept, tmp_path, lambda rows: rows[::5], "--set", "device.period_s=5"
    )
    assert outcome.code == 1 and "it answers every 5 s; 1 s allowed" in outcome.out
    assert "tagged after 2.88 s; due after 0.88 s" in outcome.out


@pytest.mark.parametrize(
    ("hpl", "column", "code"), [(120, "hpl_m", 0), (9, "hpl_m", 1), (9, "hpl_fd_m", 0)]
)
def test_without_sbas_a_device_may_give_a_level_of_its_own(
    scenario, kept, tmp_path, hpl, column, code
):
    """An HPL as small as that of SBAS is taken to be one, unless the log says otherwise."""
    names = ["gps_week", "tow_s", "hpl_m", "vpl_m"]
    rows = [{name: row[name] for name in names} for row in table(kept / "short/answers.bin")]
    rows[123:] = [row | {column: hpl} for row in rows[123:]]
    (log := tmp_path / "log.json").write_text("\n".join(map(json.dumps, rows)))
    assert hil("test", scenario, "--dut", log).code == code


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("septentrio_egnos_2025.sbf", "no levels in its 12 s"),
        ("ublox_legacy_msas_2008.ubx", "messages are valid"),
    ],
)
def test_a_real_log_with_nothing_to_judge_is_inconclusive(name, words):
    log = shared("logs") / name
    outcome = hil("test", "--dut", log, "--beside", log)
    assert outcome.out.startswith("INCONCLUSIVE") and words in outcome.out, outcome


def test_the_report_has_failures_first_and_the_coverage(scenario, tmp_path):
    (calm := tmp_path / "calm.yaml").write_text(SHORT.partition("faults:")[0])
    assert hil("test", calm, scenario, "--dut", "reference:ignore-mt0", "--out", tmp_path).code == 1
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index(">short<") < page.index(">calm<") and "Coverage, L1" in page
    found = tabulated("l1", set().union(*(each.coverage for each in again(tmp_path))))
    assert found[RULES][Reason.MT0_ALARM.meaning] == (["PA", "NPA"], [])
    assert found[RULES][Reason.MT7_TIMED_OUT.meaning] == ([], ["PA", "NPA"])
    assert found[TABLES]["MT7 index"][0][-1] == "10"
    assert found[FIELDS]["MT10 c_er_m"] == (["non-zero"], ["top bit"])


def test_live_beside_a_receiver(kept):
    with ThreadPoolExecutor(2) as pool:
        receiver, dut = (
            served(pool, (kept / "short" / name).read_bytes())
            for name in ("stimulus.bin", "answers.bin")
        )
        outcome = hil("test", "--dut", dut, "--beside", receiver, "--duration", 2)
    assert outcome.code == 0, outcome


def beside(case, log, position, *options):
    folder = shared(f"cases/sbas-l1/{case}")
    files = [f"--beside={path}" for path in (folder / "messages.ems", *folder.glob("*.rnx"))]
    options += "--position", position, "--set", "device.geo_ranging=false"
    options += "--set", "device.npa=false"  # gLAB ran in precision approach alone
    return hil("test", "--dut", folder / log, *files, *options)


@pytest.mark.parametrize(
    ("case", "position"),
    [("msas-2025-gaps", "35.34,139.52,65"), ("msas-2008-obs", "35.87290311,138.38980743,997.263")],
)
def test_glab_passes_beside_its_data_and_fails_when_scaled(case, position, tmp_path):
    assert beside(case, "levels.csv", position).code == 0
    lines = [
        f"{r['gps_week']},{r['tow_s']},{float(r['hpl_m']) * 0.9:.3f},{float(r['vpl_m']) * 0.9:.3f}"
        for r in table(shared(f"cases/sbas-l1/{case}/levels.csv"))
    ]
    (tmp_path / "low.csv").write_text("\n".join(["gps_week,tow_s,hpl_m,vpl_m", *lines]))
    outcome = beside(case, tmp_path / "low.csv", position)
    assert outcome.code == 1 and "0.900 of the reference's" in outcome.out


@pytest.mark.parametrize(("with_levels", "code"), [(range(127), 0), ([110], 1)])
def test_one_level_is_no_pass_where_service_is_never_owed(kept, tmp_path, with_levels, code):
    def edit(rows):
        return [r if n in with_levels else without_service([r])[0] for n, r in enumerate(rows)]

    wide = tmp_path / "wide.yaml"
    wide.write_text(SHORT.partition("checks:")[0] + "checks: {margin_percent: 1000}")
    outcome = with_log(wide, kept, tmp_path, edit)
    assert (outcome.code, "levels in only 1 of" in outcome.out) == (code, bool(code)), outcome


@pytest.mark.parametrize(
    ("column", "words"), [("height_m", "no height"), ("lat_deg", "no position")]
)
def test_an_error_that_cannot_be_judged_is_told(scenario, kept, tmp_path, column, words):
    assert "error is not judged" not in with_log(scenario, kept, tmp_path, list).out
    outcome = with_log(scenario, kept, tmp_path, list, "--set", f"device.columns.{column}=typo")
    assert outcome.code == 0 and words in outcome.out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("tow_s,hfom_m,vfom_m\n583200,2.0,3.0\n", "line 1: no header that names `hpl_m`"),
        ("tow_s,hpl_m,vpl_m\n583200000,9.0,14.0\n", "are no GPS time"),
        ('{"time": 583200, "hpl_m": 9.0}\n', "neither `tow_s` nor `utc`"),
    ],
)
def test_a_log_without_answers_is_told_what_it_lacks(scenario, tmp_path, text, words):
    (tmp_path / "unit.log").write_text(text)
    outcome = hil("test", scenario, "--dut", tmp_path / "unit.log")
    assert outcome.code == 2 and words in outcome.out


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("column", "value", "level"),
    [("height_m", "inf", "VPL"), ("height_m", "1e308", "VPL"), ("lat_deg", "-inf", "HPL")],
)
def test_an_infinite_position_is_misleading(scenario, kept, tmp_path, column, value, level):
    at = (kept / "short/answers.bin").read_text().splitlines()[0].split(",").index(column)

    def edit(rows):
        rows[115][at] = value
        return rows

    outcome = with_log(scenario, kept, tmp_path, edit)
    assert outcome.code == 1 and f"at 115 s its error of inf m exceeds its {level}" in outcome.out


def test_an_unreadable_file_beside_is_named_as_it_was_given(kept, tmp_path):
    (junk := tmp_path / "notes.txt").write_text("hello")
    outcome = hil("test", "--dut", kept / "short/answers.bin", "--beside", junk)
    assert outcome.code == 2 and outcome.err.startswith(f"error: {junk}: no known format")


def test_a_device_that_never_answers_is_told_the_format_it_was_sent(scenario):
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        dut = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        options = "--pace", "lock-step", "--set", "device.timeout_s=1", "--set", "device.step_s=1"
        outcome = hil("test", scenario, "--dut", dut, *options)
    assert outcome.code == 2 and "The stimulus was `ubx`; device.stimulus" in outcome.out


def test_the_export_follows_the_declared_service(tmp_path, monkeypatch):
    names = {"l1": ["mt0"], "dfmc": ["l5-nominal"]}
    monkeypatch.setattr("hil.bench.suite.suite_names", lambda suite: names.get(suite, []))
    (tmp_path / "unit.yaml").write_text("service: dfmc")
    options = "--device", tmp_path / "unit.yaml", "--set", "device.name=unit"
    assert hil("test", "all", "--export", tmp_path, *options).code == 0
    assert (tmp_path / "l5-nominal/sbas-l5.txt").stat().st_size


def test_a_fault_spliced_into_a_real_log(tmp_path):
    [log] = shared("logs").rglob("ublox_legacy_msas_2008*.ubx")
    path = tmp_path / "spliced.yaml"
    path.write_text(
        f"version: 1\nbase: {log}\nfaults: [{{kind: mt0, start_s: 225}}]\n"
        "checks: {operation: LNAV/VNAV}"
    )
    assert api.run_scenario(path, "reference:ignore-mt0").reasons[0].count("type 0")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("mt00 --dut reference", "Did you mean mt0?"),
        ("Nominal --dut reference", "Did you mean nominal-approach?"),
        ("mt0 --dut reference:ignore-mt82", "Did you mean"),
        ("mt0", "--dut"),
        ("--dut reference", "Name the scenarios"),
        ("mt0 --dut reference --set device.latch=true", "Did you mean `latches`?"),
        ("mt0 --dut no-such.log", "no such file"),
        ("mt0 --dut zmq+tcp://127.0.0.1:0", "port 0"),
        ("bad-crc --dut reference --set device.stimulus=novatel", "without their CRC"),
    ],
)
def test_bad_usage(arguments, words):
    outcome = hil("test", *arguments.split())
    assert outcome.code == 2 and words in outcome.err


def test_the_manual_has_every_key_and_defect():
    assert undocumented([*Device.model_fields, *Checks.model_fields, *DEFECTS], "avionics.md") == []


def test_the_time_to_alert_is_the_scenarios(scenario, kept, tmp_path):
    def late(rows):
        last = next(index for index, row in enumerate(rows) if index > 120 and not row[2])
        rows[last][2:] = rows[last - 1][2:]
        return rows

    assert "reacts in time" in with_log(scenario, kept, tmp_path, late).out
    patient = with_log(scenario, kept, tmp_path, late, "--set", "checks.time_to_alert_s=3")
    assert "reacts in time" not in patient.out


def test_the_time_to_recover_is_the_scenarios(scenario, kept, tmp_path):
    def slow(rows):
        first = next(index for index, row in enumerate(rows) if row[3])
        for row in rows[first : first + 5]:
            row[2:] = rows[0][2:]
        return rows

    assert with_log(scenario, kept, tmp_path, slow).code == 0
    assert with_log(scenario, kept, tmp_path, slow, "--set", "checks.recovery_s=1").code == 1


def test_the_declared_airborne_model_is_that_of_the_reference(tmp_path):
    def vpls_m(model):
        device = Device(service="dfmc", airborne_model=model)
        user = DeclaredUser(device, simulation.receivers[0], "pa", None, None)
        return user.advance(records, int(records.epochs.time_ns.max())).epochs.vpl_m

    simulation = master_rig.simulation(
        antenna={"lat_deg": 35, "lon_deg": -97, "height_m": 0}, sbas={"l5": True}, duration_s=200
    )
    records = Records.join(block.records for block in simulation.blocks())
    assert abs(vpls_m("scaled")[-1] - vpls_m("ed259a")[-1]) > 0.01
