"""The demo's own results as a published stream, and a server with a clock that the test sets."""

import http.client
import json
import socket
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from threading import Thread
from urllib.parse import urlsplit

from prometheus_client.parser import text_string_to_metric_families

from hil.config.settings import Settings
from hil.config.setup import Setup, SourceSetup
from hil.config.station import url_of
from hil.live.publisher import Publisher
from hil.live.status import Snapshots, epoch_texts
from hil.live.web.server import Server
from hil.live.web.state import DashboardState
from hil.run.session import Session
from hil.simulator.scenario import checked, load_scenario
from hil.simulator.simulation import Simulation
from monitor.gnss.gpstime import SECOND_NS
from monitor.results import Event

HOSTILE = [
    "<script>document.title='run'</script>",
    "<img src=x onerror=\"document.title='run'\">",
    "=1+1",
    "../x",
    'a"b\\n\nhil_up 1 {c},&#é',
]
#: Seconds of the scenario: a cold start, all well, and a clock that is 30 m off.
COLD, WELL, FAULTY = 1, 95, 102
_FAULT = {"kind": "clock_step", "start_s": 100, "satellites": "G05", "size_m": 30}


@cache
def blocks():
    """The receiver, and the results up to each of those seconds."""
    document = load_scenario("demo").document
    document.values |= {"duration_s": 105, "faults": [_FAULT]}
    file = checked(document, Path())
    simulation = Simulation(file)
    session, found = Session(Settings(), simulation.receivers), {}
    records = [block.records for block in simulation.blocks(None)]
    records = type(records[0]).join(records)
    for second in (COLD, WELL, FAULTY):
        found[second] = session.advance(records, (file.scenario.first_s + second) * SECOND_NS)
        records = type(records)()
    return simulation.receivers[0], found


class Run:
    """Publishes to a board. The first receiver has the results, and any others are silent."""

    def __init__(self, names=("airport",)):
        self.names, self.now_s, self.messages = list(names), 0.0, []
        self.board = DashboardState(lambda: self.now_s)
        receivers = [blocks()[0]._replace(name=name) for name in names]
        sources = [SourceSetup(name=name, url="-") for name in names]
        setup = Setup(settings=Settings(), receivers=receivers, sources=sources)
        self.publisher = Publisher(None, names, snapshots=Snapshots(setup), page=self._take)
        self._epoch, self.noise = None, 0

    def _take(self, messages):
        for text in messages:
            self.messages.append(json.loads(text, parse_constant=_refuse))
            self.board.take(self.messages[-1])

    def last(self, kind):
        return next(each for each in reversed(self.messages) if each["type"] == kind)

    def reach(self, *seconds):
        for second in seconds:
            results = blocks()[1][second]
            remarks = [
                Event(0, "link_up", 0, at, f"from {name}") for at, name in enumerate(self.names)
            ]
            self.publisher.add(replace(results, events=[*remarks, *results.events]))
            self._epoch = json.loads(b"{%b}" % epoch_texts(results, self.names)[-1])
        self.show()
        return self

    def show(self, is_silent=False, alerts=()):
        epochs = [None if is_silent else self._epoch] + [None] * (len(self.names) - 1)
        counts = dict.fromkeys(("bytes", "epochs", "sbas_frames", "checksum_failures"), 7)
        self.publisher.show(
            {
                "sources": [
                    {"name": name, "state": "up" if epoch else "silent", "formats": ["UBX"]}
                    | counts
                    | {"dropped": {}, "bytes_outside_frames": self.noise, "nmea_sentences": 0}
                    for name, epoch in zip(self.names, epochs, strict=True)
                ],
                "stations": [
                    {"station": name, "age_s": 0, "epoch": epoch}
                    | {"waiting_for": [] if epoch else ["an epoch"]}
                    for name, epoch in zip(self.names, epochs, strict=True)
                ],
                "messages_by_geo_and_type": {"131": {"2": 16}},
                "lacks": [],
                "events": [],
                "alerts": list(alerts),
            }
        )


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@contextmanager
def serving(board):
    with Server(socket.create_server(("127.0.0.1", 0)), board) as server:
        Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield url_of(server.socket)
        finally:
            server.shutdown()


def get(url, path, method="GET", **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        answer = connection.getresponse()
        answer.text = answer.read().decode()
        return answer


def samples(url):
    """By name and then the labels' values, as Prometheus's own parser reads them."""
    families = text_string_to_metric_families(get(url, "/metrics").text)
    rows = [((s.name, *s.labels.values()), s.value) for each in families for s in each.samples]
    assert len(dict(rows)) == len(rows)
    return dict(rows)
