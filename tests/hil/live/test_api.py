import hil
from tests.hil.live.rig import START_S, epochs, playing, rows_of, running


def test_a_runs_folder_replays_with_its_stations_and_settings(tmp_path):
    station = tmp_path / "station.yaml"
    with playing("tcp://:0", epochs(range(4))) as url:
        station.write_text(
            f"stations: [{{name: z, receivers: '{url}'}}, {{name: a, position: [1, 2, 3]}}]\n"
            "output.satellites_interval_s: 2"
        )
        with running(station, tmp_path) as live:
            live.reach(3, "z")
    run = hil.replay(live.folder)
    assert run.epochs["station"].tolist() == [row["station"] for row in rows_of(live.folder)]
    assert set(run.satellites["tow_s"] - START_S) == {0, 2}
    every = hil.replay(live.folder, settings={"output.satellites_interval_s": 0})
    assert set(every.satellites["tow_s"] - START_S) == {0, 1, 2, 3}
