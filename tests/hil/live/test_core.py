"""A run takes a few entries and computes; its replay takes thousands. Both give the same."""

import json
import random
from collections import defaultdict
from contextlib import closing
from functools import cache

import pytest

from drivers.recording import Arrival, Closing
from hil.config.documents import Document
from hil.config.station import make_plan
from hil.run.core import Core
from hil.simulator.formats import Streams, format_named
from monitor.gnss.gpstime import WEEK_NS
from tests.hil.live.rig import S, rows_of
from tools.master_rig import DOZEN, simulation

FILES = ("epochs.csv", "satellites.csv", "events.jsonl")


def outcome(folder, stations, groups, **more):
    text = json.dumps({"stations": stations, "output": {"report": False}} | more)
    with closing(Core(make_plan(Document.parse(text.encode(), "")).setup, folder)) as core:
        for entries in groups:
            core.take_all(entries)
            core.flush()
        summary = core.finish()
    return [summary["inputs"], summary["dropped"], *((folder / n).read_text() for n in FILES)]


@cache
def network():
    world = simulation(network={"stations": DOZEN[:3], "receivers": 1}, duration_s=20, taps=True)
    (block,) = world.blocks(20)
    pieces = Streams(world, format_named("g3"), range(3)).pieces(block)
    stations = [
        {
            "name": each.name,
            "position": list(each.position),
            "receivers": [{"url": f"udp://:{port}", "profile": "simulated-g3"}],
        }
        for port, each in enumerate(world.receivers, 1)
    ]
    return stations, [list(own) for own in pieces]


@pytest.mark.parametrize("seed", range(3))
def test_how_many_entries_are_taken_at_once_changes_nothing(tmp_path, seed):
    """Sources lag by seconds, their reads are cut anywhere, and deadlines pass without them."""
    (stations, pieces), chance, timed = network(), random.Random(seed), []
    for source, own in enumerate(pieces):
        at_ns = 0
        for time_ns, data in own:
            cut = chance.randrange(len(data))
            for part in (data[:cut], data[cut:]):
                at_ns = max(at_ns + 1, time_ns + chance.choice([0] * 30 + [3 * S]))
                timed.append((at_ns, Arrival(0, source, part)))
    timed += [(time_ns + S // 2, Closing(0, time_ns)) for time_ns, _ in pieces[0]]
    entries = [entry for _, entry in sorted(timed, key=lambda each: each[0])]
    singly = outcome(tmp_path / "singly", stations, ([each] for each in entries))
    assert singly[1]["late epochs"]
    assert len(rows_of(tmp_path / "singly")) > 15
    assert outcome(tmp_path / "at once", stations, [entries[:20], entries[20:]]) == singly


@pytest.mark.parametrize("with_more_between", [False, True])
def test_an_epoch_does_not_wait_behind_a_frame_that_is_due_later(tmp_path, with_more_between):
    """A receiver may take longer to send its measurements than the next SBAS frame to come."""
    entries = []
    for second in range(2300 * WEEK_NS // S, 2300 * WEEK_NS // S + 6):
        bits = ("53", "9A", "C6")[(second - 1) % 3] + "FC" + "0" * 54
        frame = {"sbas_frames": {"time_ns": (second - 1) * S, "geo": 131, "bits": bits}}
        model = {"klobuchar": {"time_ns": (second - 1) * S, "alpha": [0] * 4, "beta": [0] * 4}}
        for content in (frame, *[model] * with_more_between, {"epochs": {"time_ns": second * S}}):
            entries.append(Arrival(0, 0, json.dumps({"sbas_hil": 1} | content).encode()))
    stations = [{"name": "user", "receivers": ["udp://:1"]}]
    singly = outcome(tmp_path / "singly", stations, ([each] for each in entries))
    assert len(rows_of(tmp_path / "singly")) == 6
    assert outcome(tmp_path / "at once", stations, [entries]) == singly


@pytest.mark.parametrize("seed", range(3))
def test_a_lone_source_gives_the_same_at_once_as_by_arrivals(tmp_path, seed):
    """Steady stretches lie between a gap, a repeat, a stray epoch and a deadline that passes."""
    world = simulation(network={"stations": DOZEN[:1], "receivers": 1}, duration_s=90)
    (block,) = world.blocks(90)
    (own,) = Streams(world, format_named(("ubx", "sbf", "novatel")[seed]), range(1)).pieces(block)
    chance, seconds = random.Random(seed), defaultdict(list)
    for time_ns, data in own:
        cut = chance.randrange(len(data))
        seconds[time_ns // S] += [Arrival(0, 0, data[:cut]), Arrival(0, 0, data[cut:])]
    first_s, steps = min(seconds), list(seconds.values())
    steps[70] = [Closing(0, (first_s + 72) * S), *steps[70]]
    steps[55] = [*steps[55], *steps[85]]
    steps[40] *= 2
    del steps[20:24]
    entries = [entry for step in steps for entry in step]
    stations = [{"name": "user", "receivers": ["udp://:1"]}]
    singly = outcome(tmp_path / "singly", stations, ([each] for each in entries))
    assert singly[1]["late epochs"]
    assert outcome(tmp_path / "at once", stations, [entries]) == singly


def test_text_sources_give_the_same_at_once_as_by_arrivals(tmp_path):
    """The receiver loses a message, and the SBAS frames, in a text of their own, come late."""
    world = simulation(network={"stations": DOZEN[:1], "receivers": 1}, duration_s=50)
    (block,) = world.blocks(50)
    chance, timed = random.Random(0), []
    for source, name in enumerate(("open", "ems")):
        (own,) = Streams(world, format_named(name), range(1)).pieces(block)
        for time_ns, data in own[:30] + own[31:]:
            cut = chance.randrange(len(data))
            timed += [Arrival(time_ns + source * S, source, x) for x in (data[:cut], data[cut:])]
    timed += [
        Closing(time_ns + S // 2, time_ns) for time_ns in block.records.epochs.time_ns.tolist()
    ]
    entries = sorted(timed, key=lambda each: each.unix_ns)
    stations, more = [{"name": "user", "receivers": ["udp://:1"]}], {"sbas_sources": ["udp://:2"]}
    singly = outcome(tmp_path / "singly", stations, ([each] for each in entries), **more)
    assert "lost on the link" in singly[-1]
    assert singly[0][1]["sbas_frames_total"] > 40
    assert outcome(tmp_path / "at once", stations, [entries], **more) == singly


def test_a_late_burst_of_frames_is_one_loss_however_it_is_taken(tmp_path):
    world = simulation(network={"stations": DOZEN[:1], "receivers": 1}, duration_s=30)
    (own,) = Streams(world, format_named("ems"), range(1)).pieces(next(world.blocks(30)))
    entries = [Arrival(0, 0, data) for _, data in own]
    entries[10:22] = [Closing(0, own[21][0]), Arrival(0, 0, b"".join(x for _, x in own[10:22]))]
    stations = [{"name": "user", "position": [35, -97, 0], "receivers": ["udp://:1"]}]
    singly = outcome(tmp_path / "singly", stations, ([each] for each in entries))
    assert link_events(singly) == ["messages_lost", "messages_resumed"]
    assert outcome(tmp_path / "at once", stations, [entries]) == singly


def link_events(outcome):
    kinds = [json.loads(line)["kind"] for line in outcome[-1].splitlines()]
    return [kind for kind in kinds if kind.startswith("messages_")]


@pytest.mark.parametrize("in_time", [0, 10])
def test_frames_that_stay_late_are_a_loss_that_does_not_end(tmp_path, in_time):
    """The measurements close each epoch 8 s before its frame comes, from the start or later."""
    world = simulation(network={"stations": DOZEN[:1], "receivers": 1}, duration_s=30)
    (block,) = world.blocks(30)
    (own,) = Streams(world, format_named("ems"), range(1)).pieces(block)
    late = [(time_ns + 8 * S * (at >= in_time), data) for at, (time_ns, data) in enumerate(own)]
    entries = [Arrival(time_ns, 1, data) for time_ns, data in late]
    entries += [Closing(each, each) for each in block.records.epochs.time_ns.tolist()]
    entries.sort(key=lambda each: each.unix_ns)
    stations, more = [{"name": "user", "receivers": ["udp://:1"]}], {"sbas_sources": ["udp://:2"]}
    entries = [each for each in entries if each.unix_ns < own[-1][0]]
    singly = outcome(tmp_path / "singly", stations, ([each] for each in entries), **more)
    assert link_events(singly) == ["messages_lost"]
    assert outcome(tmp_path / "at once", stations, [entries], **more) == singly


def test_a_format_of_sbas_frames_alone_stands_for_an_ideal_user_at_once(tmp_path):
    world = simulation(network={"stations": DOZEN[:1], "receivers": 1}, duration_s=10)
    (own,) = Streams(world, format_named("sbs"), range(1)).pieces(next(world.blocks(10)))
    station = {"name": "user", "position": [35, -97, 0], "receivers": ["udp://:1"]}
    text = json.dumps({"stations": [station]}).encode()
    with closing(Core(make_plan(Document.parse(text, "")).setup, None)) as core:
        core.take_all([Arrival(0, 0, own[0][1])])
        assert core.session.receivers[0].ideal
