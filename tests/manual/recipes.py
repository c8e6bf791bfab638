"""How each example of the manual is run. One that is not listed runs as printed, and must succeed.

Keys are patterns for `PAGE: COMMAND`, or for `PAGE: LANGUAGE` of another block.
"""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import NamedTuple

from tests.manual import devices
from tests.manual.devices import (
    ANY_TCP,
    ANY_ZMQ,
    MONITOR_KEYS,
    ROOF_KEYS,
    avionics,
    instead,
    reader,
    receiver,
    talker,
)
from tests.manual.stand_ins import BENCH_S

#: With the reason. A `hil` command among them is still parsed.
NOT_RUN = {
    "README.md: make *": "it rebuilds the environment that the tests run in",
    "*: hil * --scheduler *": "it needs a cluster, which tests/hil/scale starts",
    "scale.md: dask *": "it stays running on fixed ports",
    "unattended.md: hil run /etc/sbas-hil/*": "systemd starts it; its station file is run",
    "master-station.md: hil replay [ez]*": "it needs real files, and test_real_day.py runs it",
    "open-format.md: python": "it is run as the sender of that page's `hil run`",
    "monitors.md: python": "it is an excerpt of test_toy_monitor.py, which compares it",
    "precise-orbits.md: hil replay *": "it needs real files, which the monitor's own tests replay",
    "web.md: promql": "it needs Prometheus; its names are compared with the page's table",
}
#: These cost seconds, so only the first page that has the same line runs it.
ONCE = ("hil demo --web", "hil test all --dut reference")


class Recipe(NamedTuple):
    #: Further options; for Python, further lines.
    add: str = ""
    #: What takes the place of some text, in the example and in the YAML file that it names.
    swap: Mapping = {}
    code: int = 0
    #: What the output must say.
    says: str = ""
    #: A command that would go on gets Ctrl-C once a file of this pattern has two lines,
    until_file: str = ""
    #: or once it has said this on standard error.
    until_said: str = ""
    #: Whether the epochs that it writes must include one with levels.
    has_levels: bool = False
    #: Keys for a study's file, where that leaves them open.
    study: Mapping = {}


def _between(first, last=None):
    return {"first": first, "last": last or first}


_USER = {"bandwidth_mhz": _between(16), "orders": [6], "group_delay_ns": 0}
_THREATS = [{"lag_ns": _between(20, 40) | {"count": 2}}]
_SMALL_SQM_STUDY = {
    "l1_threats": _THREATS,
    "l5_threats": _THREATS,
    "l1_users": [_USER | {"spacing_chips": _between(0.1)}],
    "dual_l1_users": [_USER | {"spacing_chips": _between(0.1)}],
    "dual_l5_users": [_USER | {"spacing_chips": _between(1)}],
}

_COARSE = "--workers 1 --set grid.step_deg=15 --set time.step_s=21600"
_SHORT_TEST = f"--set duration_s={BENCH_S} --set device.step_s=240 --set device.timeout_s=120"
_LAST_SECOND = f"{_SHORT_TEST} --lead-in {BENCH_S - 1}"
_ONE_SCENARIO = {" all ": instead(" mt0 ")}
_TWO_PRNS = "prn=5,12&integration=0.04"
_EPOCHS = "**/epochs.csv"
_PORT = "/dev/ttyUSB0"
_BY_ID = "/dev/serial/by-id/usb-u-blox_AG_-_www.u-blox.com_u-blox_GNSS_receiver-if00"
_RADIO = "zmq+tcp://127.0.0.1:5555"

#: The first that fits is taken.
RECIPES = {
    "*: hil demo --web": Recipe("--web-address 0 --speed 60", until_said="injected: garbage"),
    "*: hil demo": Recipe(says="Alerts without a fault: none"),
    # Simulating
    "*: hil simulate --list": Recipe(says="nominal"),
    "*: hil simulate * --to pty*": Recipe(swap={"pty": reader("pty")}),
    "network.md: hil simulate *": Recipe(
        swap={"zmq+tcp://0.0.0.0:5556": reader(ANY_ZMQ, MONITOR_KEYS)}
    ),
    "*: hil simulate nominal-day *": Recipe("--set duration_s=150"),
    "*: hil simulate dual-frequency *": Recipe("--set duration_s=150"),
    "*: hil simulate six.yaml *": Recipe("--set duration_s=200"),
    "*: hil simulate deformations *": Recipe("--set duration_s=660"),
    # Live
    "live.md: hil run station.yaml": Recipe(
        swap={
            _PORT: receiver("pty"),
            "tcp://127.0.0.1:28784": receiver(ANY_TCP),
            "zmq+tcp://127.0.0.1:5556": receiver(ANY_ZMQ, "messages.ems"),
            "zmq+tcp://:5560": instead(ANY_ZMQ),
        },
        until_file=_EPOCHS,
    ),
    "unattended.md: hil run station.yaml *": Recipe(
        swap={
            _BY_ID: receiver("pty"),
            "/var/lib/sbas-hil": instead("state"),
            "/dev/log": devices.syslog,
        },
        until_file=_EPOCHS,
    ),
    f"*: hil run {_PORT} --web": Recipe(
        "--web-address 0", {_PORT: receiver("pty")}, says="http://127.0.0.1:", until_file=_EPOCHS
    ),
    "*: hil run /dev/pts/3": Recipe(swap={"/dev/pts/3": receiver("pty")}, until_file=_EPOCHS),
    "network.md: hil run *": Recipe(
        swap={"zmq+tcp://roof:5556": receiver(ANY_ZMQ + ROOF_KEYS)}, until_file=_EPOCHS
    ),
    "open-format.md: hil run *": Recipe(
        swap={"zmq+tcp://127.0.0.1:5556": devices.open_format_sender}, until_file="run/*/0-*.bin"
    ),
    "signal-quality.md: hil run *": Recipe(
        swap={"tcp://127.0.0.1:3001": receiver(ANY_TCP, "quiet-day.gps")},
        until_file="run-*/signal_quality.csv",
    ),
    # Samples
    "correlator.md: hil run *": Recipe(
        swap={_RADIO: devices.radio, "rate=4e6": instead(f"rate=4e6&{_TWO_PRNS}")},
        until_file="live/*/0-*.bin",
    ),
    "correlator.md: hil replay *": Recipe(
        swap={"ci8": instead(f"ci8&{_TWO_PRNS}&start=2025-03-01T00:00:00.95Z")}
    ),
    "*: hil correlate zmq*": Recipe(
        "--prn 5,12 --duration 0.1", {_RADIO: devices.radio}, says='"G12"'
    ),
    "*: hil correlate *": Recipe("--prn 5,12", says='"G12"'),
    # Files
    "*: hil replay --archive *": Recipe("--workers 1", says="ZDC-1"),
    "*: hil replay station.yaml *": Recipe(says="as GEO 120"),
    "*: hil replay *": Recipe(has_levels=True),
    "*: hil decode * --summary": Recipe(says='"frames_total"'),
    "*: hil decode * --out *": Recipe(),
    "*: hil decode *": Recipe(says='"kind": "sbas"'),
    # The bench
    "*: hil device *": Recipe(
        swap={"tcp://127.0.0.1:5000": instead("tcp://127.0.0.1:0")}, until_said="device is at"
    ),
    "*: hil test traced.yaml --dut reference:late *": Recipe(code=1),
    "*: hil test traced.yaml *": Recipe(),
    "*: hil test * --seeds *": Recipe("--set device.step_s=500", says="4 passed"),
    "*: hil test fde-* reference": Recipe(),
    "*: hil test fde-* reference:no-fde": Recipe(code=1, says="excludes or alerts in time"),
    "*: hil compare v2.9 *": Recipe(code=1, says="WORSE"),
    "*: hil test session *": Recipe("--set device.step_s=3000", says="1 passed"),
    "*: hil test --list": Recipe(says="ignore-mt0"),
    "*: hil test * device.service=dfmc": Recipe(_SHORT_TEST, {" all ": instead(" l5-mt0 ")}),
    "*: hil test all --dut reference*": Recipe(_SHORT_TEST, _ONE_SCENARIO),
    "*: hil test * reference:ignore-mt0": Recipe(_SHORT_TEST, code=1, says="reacts in time"),
    "*: hil test * --device unit.yaml": Recipe(
        _LAST_SECOND, {_PORT: avionics("pty", airborne_noise="aad-b", answers="arinc429")}
    ),
    "*: hil test all --dut tcp:*": Recipe(
        _SHORT_TEST, _ONE_SCENARIO | {"tcp://127.0.0.1:5000": avionics(ANY_TCP)}
    ),
    "*: hil test * --answers *": Recipe(
        _SHORT_TEST,
        {"zmq+tcp://127.0.0.1:5556 --answers zmq+tcp://127.0.0.1:5557": devices.avionics_on_zeromq},
    ),
    "*: hil test * --pace listen": Recipe(
        _SHORT_TEST, {_PORT: talker("unit.log")}, code=1, says="without device.rf_start"
    ),
    "*: hil test --dut unit.csv *": Recipe(),
    "*: hil test * --beside *": Recipe(
        "--duration 5", {_PORT: talker("unit.csv"), "/dev/ttyACM0": talker("log.ubx")}
    ),
    "*: hil test *.yaml --dut reference": Recipe(),
    "*: hil test * --lead-in *": Recipe(f"{_SHORT_TEST} --set duration_s=491 --lead-in 490"),
    "*: hil test *": Recipe(_SHORT_TEST),
    # Studies
    "*: hil study availability *recording=*": Recipe(
        "--workers 1 --set grid.step_deg=15 --set time.warm_up_s=120 --set time.step_s=10"
    ),
    "*: hil study availability *": Recipe(_COARSE),
    "*: hil study raim *": Recipe("--workers 1 --set users=6 --set geometries=5 --set samples=20"),
    "*: hil study sqm *": Recipe("--workers 1", study=_SMALL_SQM_STUDY),
    # Python
    "test-engineer.md: python": Recipe(
        "test_receiver('mt0')",
        {
            "tcp://127.0.0.1:5000": avionics(ANY_TCP, airborne_noise="aad-b"),
            '"aad-b"': instead('"aad-b", "step_s": 400, "timeout_s": 120'),
        },
    ),
    "network.md: python": Recipe(
        "with socket:\n    assert socket.recv_json()['alert'] == 'service_lost'",
        {"tcp://monitor:5560": devices.published_alerts},
    ),
    "published.md: python": Recipe(
        "socket.close()",
        {"tcp://127.0.0.1:5560": devices.published_run, "while True": instead("for _ in 1, 2")},
        says="user ",
    ),
}


def fitting(example, table):
    """The first pattern that fits, or None."""
    return next((pattern for pattern in table if fnmatchcase(str(example), pattern)), None)
