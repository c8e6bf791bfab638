"""The truth beside an output: what was injected, and where each antenna was."""

import json
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from hil.output import csv_text
from hil.output.columns import Column
from hil.simulator.injector import Injector
from hil.simulator.scenario import Scenario
from monitor import gpstime
from monitor.geodesy import to_geodetic
from monitor.receivers import Receiver
from monitor.world.observation import ReceiverStates

TRUTH_FORMAT_VERSION = 1


def description(scenario: Scenario, injector: Injector, receivers: Sequence[Receiver]) -> bytes:
    """`truth.json`."""
    stage = injector.stage
    faults = [
        fault.model_dump(mode="json", exclude_none=True)
        | _moment(stage.first_s + fault.start_s)
        | {"changed": hits}
        for fault, hits in zip(injector.faults, injector.hits, strict=True)
    ]
    content = {
        "format_version": TRUTH_FORMAT_VERSION,
        "program": f"sbas-hil {version('sbas-hil')}",
        **_moment(stage.first_s),
        "duration_s": stage.duration_s,
        "receivers": [
            {"name": each.name, **(each.position._asdict() if each.position else {})}
            for each in receivers
        ],
        "faults": faults,
        "scenario": scenario.model_dump(mode="json", exclude_unset=True),
    }
    return json.dumps(content, indent=2).encode() + b"\n"


def _moment(second: int) -> dict[str, Any]:
    return dict(zip(("gps_week", "tow_s"), divmod(second, gpstime.WEEK_S), strict=True))


def table_text(states: ReceiverStates, names: Sequence[str], with_header: bool) -> bytes:
    """Lines of `truth.csv`."""
    week, tow_s = gpstime.week_tow(states.time_ns)
    lat_deg, lon_deg, height_m = to_geodetic(states.ecef_m)
    columns = [
        Column("station", states.receiver, labels=np.array(names)),
        Column("gps_week", week),
        Column("tow_s", tow_s),
        Column("lat_deg", lat_deg, 9),
        Column("lon_deg", lon_deg, 9),
        Column("height_m", height_m, 4),
        Column("clock_m", states.clock_m, 4),
    ]
    return b"".join([csv_text.header(columns) * with_header, *csv_text.rows(columns)])
