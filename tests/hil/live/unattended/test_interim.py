import io
import json
import pickle
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from hil.config.settings import Settings
from hil.run import totals
from hil.run.session import Session
from hil.run.totals import InputNotes
from monitor.results import Results
from tests.hil.live.rig import PATIENCE_S
from tests.hil.live.unattended.test_resumption import World, simulated


@cache
def blocks():
    world = World(*simulated("nominal"))
    steps = range(0, 200, 25)
    return world.receiver, [
        (world.between(s, s + 25), world.start_ns + (s + 24) * 10**9) for s in steps
    ]


def assert_as_in_one_process(session, folder):
    receiver, parts = blocks()
    with Session(Settings(), [receiver], out=folder / "plain") as plain:
        for part in parts:
            plain.advance(*part)
        assert session.finish() == plain.finish()
    for name in ("summary.json", "report.html"):
        assert (folder / name).read_text() == (folder / "plain" / name).read_text()


@pytest.fixture
def started(monkeypatch):
    """Lists the processes of the totals. Their copy is renewed after every three blocks."""
    processes = []

    def start(*arguments, **options):
        processes.append(subprocess.Popen(*arguments, **options))
        return processes[-1]

    monkeypatch.setattr(totals, "subprocess", SimpleNamespace(Popen=start, DEVNULL=None))
    monkeypatch.setattr(totals, "_JOINED_BLOCKS", 1)
    monkeypatch.setattr(totals, "_KEPT_CALLS", 3)
    return processes


def test_a_summary_on_the_way_is_of_its_moment_and_outlives_a_process_that_dies_or_hangs(
    tmp_path, started
):
    receiver, parts = blocks()
    with Session(Settings(), [receiver], out=tmp_path, is_live=True) as session:
        for part in parts[:4]:
            session.advance(*part)
        session.write_interim(InputNotes([], ["so far"], [], {"late": 2}))
        interim = json.loads((tmp_path / "summary.json").read_text())
        assert (interim["counts"]["epochs"], interim["dropped"]) == (100, {"late": 2})
        assert interim["unfinished"]
        assert "so far" in (tmp_path / "report.html").read_text()

        started[0].send_signal(signal.SIGSTOP)
        with ThreadPoolExecutor() as pool:
            for part in parts[4:]:
                session.advance(*part)
            waiting = pool.submit(session.write_interim, InputNotes())
            assert not waiting.done()
            started[0].kill()
            waiting.result(PATIENCE_S)
        assert_as_in_one_process(session, tmp_path)
    assert [each.poll() for each in started] == [-signal.SIGKILL] * 2


def test_the_run_takes_the_totals_over_if_no_process_answers(tmp_path, started, monkeypatch):
    monkeypatch.setattr(totals, "PATIENCE_S", 0.01)
    receiver, parts = blocks()
    with Session(Settings(), [receiver], out=tmp_path, is_live=True) as session:
        for part in parts:
            session.advance(*part)
        assert_as_in_one_process(session, tmp_path)
        assert [each.poll() for each in started] == [-signal.SIGKILL] * 2


def test_totals_that_lack_a_block_give_no_summary():
    with closing(totals.TotalsApart(Settings(), [blocks()[0]], {}, None, False)) as apart:
        apart.add(Results(events=["no event"]))
        for _ in range(2):
            with pytest.raises(AttributeError):
                apart.sum_up(InputNotes(), {})


def test_a_short_run_starts_no_process(started):
    receiver, parts = blocks()
    with Session(Settings(), [receiver], is_live=True) as session:
        session.advance(*parts[0])
        assert session.finish()["counts"]["epochs"] == 25
    assert not started


def test_the_copy_of_blank_arrays_is_small_and_exact():
    arrays = [np.full((300, 400), np.nan), np.zeros((500, 600), np.int32).T]
    arrays[0][7, 9], arrays[0][8, :3], arrays[1][3, 4] = 2.5, -0.0, 7
    totals._TotalsPickler(file := io.BytesIO()).dump(arrays)
    copy = file.getvalue()
    assert len(copy) < 2000
    for before, after in zip(arrays, pickle.loads(copy), strict=True):
        assert (after.shape, after.tobytes()) == (before.shape, before.tobytes())
        assert after.flags.writeable
