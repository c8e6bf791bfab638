"""Closing epochs with several sources, on a clock that the test moves."""

import json

import numpy as np
import pytest

from drivers.recording import Arrival, Recorder
from hil.config.documents import Document
from hil.config.station import make_plan
from hil.live.inbox import Inbox
from hil.live.watchdog import Watchdog
from hil.run import parcels
from hil.run.core import Core
from monitor.gnss.gpstime import WEEK_NS
from tests.hil.live.rig import START_S, S, rawx

ONE = "stations: [{name: a, receivers: 'udp://:1'}]"
TWO = "stations: [{name: a, receivers: ['udp://:1', 'udp://:2']}]"
WITH_SBAS = ONE + "\nsbas_sources: udp://:2"


class Bench:
    def __init__(self, tmp_path, text=TWO):
        self.rows, self.kinds = [], []
        self.core = Core(make_plan(Document.parse(text.encode(), "")).setup, None, sinks=[self])
        self._inbox = Inbox(Recorder(tmp_path, ["1", "2"], {}))
        self._watch = Watchdog(self.core, self._inbox, deadline_s=0.5, now_s=0)

    def add(self, results):
        seconds = results.epochs.time_ns % WEEK_NS // S - START_S
        self.rows += map(tuple, np.column_stack([seconds, results.epochs.receiver]).tolist())
        self.kinds += [event.kind for event in results.events]

    def at(self, now_s, *seconds):
        """Each source sends an epoch, or nothing for None. Returns the rows that came of it."""
        for source, second in enumerate(seconds):
            if second is not None:
                self._inbox.put_bytes(source, rawx(second), 0)
        before = len(self.rows)
        for _ in range(2):
            entries = self._inbox.take(0)
            for entry in entries:
                self.core.take_all([entry])
            self._watch.look(entries, now_s)
            self.core.flush()
        return self.rows[before:]

    def settled(self):
        for second in range(5):
            self.at(second, second, second)
        return self


def test_an_epoch_closes_when_all_have_passed_it_or_at_the_deadline(tmp_path):
    bench = Bench(tmp_path).settled()
    assert bench.at(5.0, 5) == []
    assert bench.at(5.1, None, 5) == [(5, 0), (5, 1)]
    assert bench.at(6.0, 6) == bench.at(6.49) == []
    assert bench.at(6.5) == [(6, 0)]
    assert bench.at(6.6, None, 6) == []
    assert bench.at(7.0, 7, 7) == [(7, 0), (7, 1)]
    assert bench.kinds.count("late_data") == 1


def test_after_three_missed_periods_a_source_is_silent_and_not_waited_for(tmp_path):
    bench = Bench(tmp_path).settled()
    for second in (5, 6, 7):
        bench.at(second, second)
    assert "source_silent" not in bench.kinds
    bench.at(7.5)
    assert "source_silent" in bench.kinds
    assert bench.at(8, 8) == [(8, 0)]


def test_a_slow_receiver_is_given_its_own_periods(tmp_path):
    bench = Bench(tmp_path)
    for second in (0, 30, 60, 90):
        bench.at(second, second, second)
    bench.kinds.clear()
    bench.at(179)
    assert bench.kinds == []
    bench.at(181)
    assert bench.kinds == ["source_silent"] * 2


def test_a_receiver_that_leaps_ahead_does_not_take_the_others_with_it(tmp_path, monkeypatch):
    monkeypatch.setattr(parcels, "MAX_WAITING_ROWS", 300)
    bench = Bench(tmp_path).settled()
    for second in range(5, 25):
        bench.at(second, second, 90_000 + second)
    assert [second for second, receiver in bench.rows if receiver == 0] == list(range(25))
    assert bench.kinds.count("source_ahead") == bench.kinds.count("data_dropped") == 1


def test_an_sbas_source_that_is_ahead_never_makes_a_receiver_late(tmp_path):
    bench = Bench(tmp_path, WITH_SBAS)
    for second in (*range(5), *range(20, 25)):
        bench.at(second - 0.1, None, second + 1000)
        bench.at(second, second)
    assert [second for second, _ in bench.rows] == [*range(5), *range(20, 25)]


def open_message(second, **tables):
    time_ns = 2300 * WEEK_NS + (START_S + second) * S
    rows = {name: row | {"time_ns": time_ns} for name, row in tables.items()}
    return Arrival(0, 0, json.dumps({"sbas_hil": 1} | rows).encode())


def test_an_epoch_waits_for_its_taps_as_long_as_taps_come(tmp_path):
    core = Bench(tmp_path, ONE).core
    tap = {"sat": "G05", "signal": "1C", "offset_s": 0, "in_phase": 1}

    def closed_s():
        return core.closed_ns % WEEK_NS / S - START_S

    for second in range(5):
        core.take_all([open_message(second, epochs={})])
        assert second < 2 or closed_s() < second
        core.take_all([open_message(second, taps=tap)])
    assert (closed_s(), core.feeds[0].dropped) == (4, {})
    for second in range(5, 8):
        core.take_all([open_message(second, epochs={})])
    assert closed_s() == 7


def test_receivers_in_one_stream_are_not_mixed(tmp_path):
    bench = Bench(tmp_path, ONE)
    for second in range(3):
        for number in (4, 5):
            row = {"sat": f"G0{number}", "signal": "1C", "code_m": 2e7, "receiver": number}
            bench.core.take_all([open_message(second, measurements=row)])
    summary = bench.core.finish()
    assert summary["inputs"][0]["measurements_by_signal"] == {"1C": 3}
    assert (len(bench.rows), bench.kinds.count("measurements_unused")) == (3, 1)


@pytest.mark.parametrize("both", [False, True])
def test_receivers_that_come_back_from_a_false_leap_are_used_again(tmp_path, both):
    bench = Bench(tmp_path).settled()
    for second in range(5, 60):
        stamp = second + 90_000 if second < 30 else second
        bench.at(second, stamp if both else second, stamp)
    assert bench.kinds.count("time_returned") == 1 + both
    assert bench.rows[-20:] == [(second, each) for second in range(50, 60) for each in (0, 1)]
