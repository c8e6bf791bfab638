"""The one rule for outputs, through every command that writes a file."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hil as api
from hil.errors import HilError
from hil.overwriting import Outputs, write_file
from tests.commandline import hil

V1 = Path(__file__).parents[1] / "stored" / "v1"
PLACE = "antenna: {name: roof, lat_deg: 35.393, lon_deg: -97.601, height_m: 370}\n"
QUICK = "--set output.report=false"
SMALL_STUDY = "study raim --workers=1 --set methods=local --set users=2 --set samples=2000"

#: Each command up to the name of its folder, and a file that it writes there.
FOLDERS = {
    "replay": (f"replay log.ubx {QUICK} --out", "epochs.csv"),
    "replay a station file": (f"replay station.yaml {QUICK} --out", "summary.json"),
    "replay a recording": (f"replay recorded {QUICK} --out", "events.jsonl"),
    "archive": (f"replay log.ubx --archive --workers 1 {QUICK} --out", "epochs.csv"),
    "run": (f"run log.ubx --duration 0.4 {QUICK} --out", "run.json"),
    "test": ("test short.yaml --dut unit.csv --out", "short/answers.bin"),
    "test --again": ("test --again bench --out", "report.html"),
    "test --export": ("test short.yaml --export", "short/gps.nav"),
    "simulate": ("simulate short.yaml --format rinex --to", "sbas.ems"),
    "export": ("export log.ubx --out", "gps.nav"),
    "decode": ("decode log.ubx --out", "udrei.csv"),
    "compare": ("compare recorded recorded --out", "differences.csv"),
    "study": (f"{SMALL_STUDY} --out", "curves.csv"),
    "demo": ("demo --out", "network/station.yaml"),
}
#: Each command up to the name of its file, and one of its inputs.
FILES = [
    ("simulate short.yaml --to", "short.yaml"),
    ("simulate log.ubx --to", "log.ubx"),
    ("simulate spliced.yaml --to", "log.ubx"),
    ("calibrate log.ubx --to", "log.ubx"),
    ("calibrate log.ubx --config settings.yaml --to", "settings.yaml"),
    ("calibrate log.ubx --set raim.thresholds=thresholds.yaml --to", "thresholds.yaml"),
    ("calibrate recorded --to", "recorded/recording/0-roof.000001.bin"),
    ("test short.yaml --dut unit.csv --junit", "unit.csv"),
    ("test short.yaml --dut unit.csv --junit", "short.yaml"),
    ("test spliced.yaml --dut unit.csv --junit", "log.ubx"),
    ("test --beside log.ubx --dut unit.csv --junit", "log.ubx"),
    ("test --again bench --junit", "bench/answers.bin"),
]


def command(text, *more):
    words = [*text.split(), *more]
    return hil(*(f"{w}/" if w == "out" and words[0] == "simulate" else w for w in words))


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_refused(cause, text, *more):
    before, outcome = contents(), command(text, *more)
    assert (outcome.code, cause in outcome.err) == (2, True), outcome.err
    assert contents() == before


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "short.yaml").write_text(f"version: 1\nduration_s: 60\n{PLACE}")
    assert hil("simulate", folder / "short.yaml", "--to", folder / "log.ubx").code == 0
    (folder / "spliced.yaml").write_text("version: 1\nbase: log.ubx\n")
    (folder / "settings.yaml").write_text("user: {mode: pa}\n")
    (folder / "station.yaml").write_text("version: 1\nstations: [{name: a, receivers: log.ubx}]\n")
    shutil.copy(V1 / "bench/answers.bin", folder / "unit.csv")
    shutil.copy(V1 / "thresholds.yaml", folder)
    shutil.copytree(V1 / "run", folder / "recorded")
    shutil.copytree(V1 / "bench", folder / "bench")
    return folder


@pytest.fixture(autouse=True)
def among_the_inputs(inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path / "work"))


@pytest.mark.parametrize("name", FOLDERS)
def test_a_users_file_in_the_folder_is_never_replaced(name):
    text, file = FOLDERS[name]
    write_file(Path("out", file), "my notes\n")
    assert_refused("did not write it", text, "out")
    assert_refused("did not write it", text, "out", "--overwrite")


@pytest.mark.parametrize("name", FOLDERS)
def test_a_link_from_the_folder_to_an_input_is_not_followed(name):
    text, file = FOLDERS[name]
    (link := Path("out", file)).parent.mkdir(parents=True)
    link.symlink_to(Path("log.ubx").absolute())
    assert_refused(file, text, "out", "--overwrite")


@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_has_one_writer(name):
    text, file = FOLDERS[name]
    Path("out", file).parent.mkdir(parents=True)
    held = "out/short" if name == "test --export" else "out"
    with subprocess.Popen(["flock", held, "cat"], stdin=-1, stdout=-1, bufsize=0) as writer:
        writer.stdin.write(b"\n")
        writer.stdout.readline()
        assert_refused("another run is writing there", text, "out", "--overwrite")


#: Takes away what Python lacks on Windows, and then runs each argument as a command.
WITHOUT_POSIX = """
import os, select, signal, sys
sys.modules.update(dict.fromkeys(["fcntl", "termios", "tty", "pty", "resource"]))
del os.setsid, os.pread, os.O_NONBLOCK, os.nice, os.sched_getaffinity, os.statvfs
del select.poll, select.POLLIN, select.POLLOUT, select.PIPE_BUF, signal.SIGHUP, signal.SIGPIPE
from tests.commandline import hil
for text in sys.argv[1:]:
    assert (outcome := hil(*text.split())).code < 2, (text, outcome.err)
"""


def test_commands_that_work_on_files_need_no_posix():
    names = [name for name in FOLDERS if name not in ("run", "demo")]
    texts = [f"{FOLDERS[name][0]} out{number}/" for number, name in enumerate(names)]
    texts.append("simulate short.yaml --to again.ubx")
    settings = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    subprocess.run([sys.executable, "-c", WITHOUT_POSIX, *texts], env=settings, check=True)


@pytest.mark.parametrize("name", ["station.yaml.txt", "station"])
def test_a_station_file_is_replayed_under_any_name(name):
    Path("station.yaml").rename(name)
    assert command(f"replay {name} {QUICK} --out out").code == 0
    assert Path("out/epochs.csv").read_text().splitlines()[1].startswith("a,")


def test_a_log_with_a_banner_is_no_station_file():
    Path("log.ubx").write_bytes(b"Station: roof\nVersion: 2\n" + Path("log.ubx").read_bytes())
    assert command(f"replay log.ubx {QUICK} --out out").code == 0


@pytest.mark.parametrize("name", [name for name in FOLDERS if name != "demo"])
def test_a_commands_own_files_are_replaced_only_when_asked_and_others_stay(name):
    text, file = FOLDERS[name]
    code = command(text, "out").code
    write_file(Path("out/notes.txt"), "my notes\n")
    before, inode = contents("out"), Path("out", file).stat().st_ino
    os.link(Path("out", file), "held")
    assert_refused("add --overwrite", text, "out")
    assert command(text, "out", "--overwrite").code == code
    assert Path("out", file).stat().st_ino != inode
    assert contents("out").keys() - {Path("out/recording/resumed.jsonl")} == before.keys()


@pytest.mark.parametrize(
    ("first", "second"),
    [("run", "replay"), ("replay", "run"), ("replay", "study"), ("simulate", "export")],
)
def test_one_command_never_replaces_the_files_of_another(first, second):
    assert command(FOLDERS[first][0], "out").code == 0
    assert_refused("did not write it", FOLDERS[second][0], "out", "--overwrite")


def test_the_bench_leaves_the_report_of_a_replay():
    assert command("replay log.ubx --out out").code == 0
    assert_refused("did not write it", FOLDERS["test"][0], "out", "--overwrite")


@pytest.mark.parametrize(("text", "read"), FILES)
@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_a_named_file_is_never_an_input(text, read, link):
    if link:
        link(read, "other-name")
    assert_refused("is an input", text, "other-name" if link else read, "--overwrite")


@pytest.mark.parametrize("text", dict(FILES))
def test_a_named_file_is_not_replaced_unasked(text):
    Path("mine").write_text("my notes\n")
    assert_refused("add --overwrite", text, "mine")


def test_an_interrupted_simulation_can_be_overwritten():
    assert command(FOLDERS["simulate"][0], "out").code == 0
    Path("out/truth.json").unlink()
    assert command(FOLDERS["simulate"][0], "out", "--overwrite").code == 0


def test_our_own_junit_file_is_replaced_unasked():
    for _ in range(2):
        assert command("test --again bench --junit junit.xml").code == 0


def test_inputs_inside_the_folder_are_never_replaced():
    recorded = "recorded/recording/0-roof.000001.bin"
    assert_refused("is an input", f"run {recorded} --out recorded --overwrite")
    Path("listed.yaml").write_text(f"version: 1\nstations: [{{name: a, receivers: {recorded}}}]\n")
    assert_refused("is an input", "run listed.yaml --out recorded --overwrite")
    assert command("simulate short.yaml --format ems --to broadcast.ems").code == 0
    assert_refused("is an input", "replay broadcast.ems log.ubx --out . --overwrite")
    Path("bench").rename("short")
    assert_refused("is an input", "test short.yaml --dut short/answers.bin --out . --overwrite")


@pytest.mark.parametrize(
    "line",
    [
        "simulate - --to log.ubx --overwrite < log.ubx",
        "run - --out recorded --overwrite < recorded/recording/0-roof.000001.bin",
        "decode log.ubx >> log.ubx",
        "correlate log.ubx --rate 4e6 --dtype ci8 >> log.ubx",
        "run log.ubx --print-station >> log.ubx",
    ],
)
def test_a_redirection_does_not_hide_an_input(line):
    before = contents()
    ended = subprocess.run(f"{sys.executable} -m hil {line}", shell=True, capture_output=True)
    assert (ended.returncode, b"is an input" in ended.stderr) == (2, True), ended.stderr
    assert contents() == before


def test_the_python_api_keeps_the_rule():
    write_file(Path("out/summary.json"), '{"user": {"mode": "pa"}}')
    with pytest.raises(HilError, match="is an input"):
        api.replay("log.ubx", config="out/summary.json", out="out", overwrite=True)
    Path("bench").rename("short")
    with pytest.raises(HilError, match="is an input"):
        api.run_scenario("short.yaml", "short/answers.bin", out=".", overwrite=True)
    with pytest.raises(HilError, match="add --overwrite"):
        api.run_scenario("short.yaml", "unit.csv", out=".")


def test_a_run_that_hears_nothing_keeps_the_earlier_one():
    text = f"run udp://127.0.0.1:0 --duration 0.2 {QUICK} --out recorded --overwrite"
    assert_refused("the earlier run in recorded is kept", text)


def test_a_silent_device_leaves_the_earlier_record():
    Path("bench").rename("short")
    before = contents("short")
    silent = "--dut udp://127.0.0.1:0 --pace listen --set device.timeout_s=0.1 --set duration_s=1"
    assert command(f"test short.yaml {silent} --out . --overwrite").code == 2
    assert contents("short") == before


def test_a_failure_brings_the_earlier_files_back():
    write_file(Path("out/a"), "old")
    with pytest.raises(KeyboardInterrupt), Outputs("toy", overwrite=True) as outputs:
        outputs.claim_folder(Path("out"), ["a", "b"], lambda _: True)
        outputs.make_room()
        write_file(Path("out/b"), "new")
        raise KeyboardInterrupt
    assert contents("out") == {Path("out/a"): b"old"}
    assert os.listdir("out") == ["a"]  # noqa: PTH208


def test_the_folders_of_the_release_are_known_as_ours():
    assert command(FOLDERS["run"][0], "recorded", "--overwrite").code == 0
    assert not Path("recorded/recording/1-geo.000001.bin").exists()
    Path("bench").rename("short")
    command(FOLDERS["test"][0], ".", "--overwrite")
    assert "unit.csv" in Path("short/record.json").read_text()


@pytest.mark.parametrize("option", ["--dut unit.csv --out", "--export"])
def test_a_scenarios_name_does_not_lead_out_of_the_folder(option):
    shutil.copy("short.yaml", "...yaml")
    assert_refused("cannot name a file", f"test ...yaml {option} out/inner")
