"""Runs the master station on a real day of seven European stations, and judges its stream.

    python -m tools.master_real [--leave-out ZIMJ ...] [--glab PROGRAM] [--before HIL]
                                [--dcb] [--precise]

Each station is left out in turn, and is then a user of the others' stream. `--glab` has ESA's gLAB
be that user too, and `--precise` holds the stream against the precise orbits.
`--before` times another version's `hil` on the same files.
"""

import argparse
import gzip
import json
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hatanaka
import numpy as np
import yaml

import hil
from hil.config.documents import Document
from hil.config.station import make_plan
from monitor.gnss.geodesy import to_ecef
from monitor.gnss.records import Position
from monitor.gnss.table import Floats
from tools.benchmarks.harness import HIL, cost, scratch

FOLDER = Path(__file__).resolve().parents[2] / "shared/stations/europe-2016-005"
STATIONS = ("ZIMJ", "BRST", "BRUX", "M0SE", "MYVA", "NICO", "ROAP")
_NAVIGATION = sorted(FOLDER.glob("nav/*"))
_GLAB = "-pre:smoothmin 0 -pre:dec 0 -model:arp off -print:none -print:sbasout"
#: By itself gLAB drops weak and noisy signals, and smooths 100 samples, which here is 3,000 s.
_LIKE_OURS = "--pre:snr --pre:cs:l1c1 -pre:smooth 3"
_START_UP_S = 3600


def observations(name: str) -> Path:
    return FOLDER / f"{name.lower()}0050.16d.gz"


def station_file(names: list[str], *more: Path) -> dict[str, Any]:
    """MYVA is not in the day's SINEX file, so it has the wrong position of its header."""
    stations = [
        {"name": name, "receivers": str(observations(name))}
        | ({"position": "header"} if name == "MYVA" else {})
        for name in names
    ]
    shared = [*_NAVIGATION, FOLDER / "igs16P18782.ssc.gz", *more]
    return {"version": 1, "stations": stations, "sbas_sources": list(map(str, shared))}


def antennas() -> dict[str, Position]:
    document = Document.parse(yaml.safe_dump(station_file(list(STATIONS))).encode(), "stations")
    return {each.name: each.position for each in make_plan(document).setup.receivers}  # type: ignore[misc]


def _largest_ratio(run: hil.Run) -> float:
    epochs = run.epochs
    across_m = np.hypot(epochs["east_m"], epochs["north_m"])
    return np.nanmax([np.abs(epochs["up_m"]) / epochs["vpl_m"], across_m / epochs["hpl_m"]])


def _user_row(run: hil.Run) -> str:
    epochs = run.epochs
    late = epochs["tow_s"] >= epochs["tow_s"][0] + _START_UP_S
    hpl_m, vpl_m, up_m = epochs["hpl_m"], epochs["vpl_m"], np.abs(epochs["up_m"])
    lpv, lpv_200 = (((vpl_m <= limit_m) & (hpl_m <= 40))[late].mean() for limit_m in (50, 35))
    guided = late & ~np.isnan(vpl_m)
    levels = (
        f"{np.median(vpl_m[guided]):.1f} m | {np.percentile(up_m[guided], 95):.2f} m"
        if guided.any()
        else " | "
    )
    return f"{lpv:.1%} | {lpv_200:.1%} | {levels} | {_largest_ratio(run):.2f}"


def _margins(run: hil.Run) -> str:
    [station] = run.summary["statistics"]["stations"].values()
    return "; ".join(
        f"{name} " + ", ".join(f"{side} {peak['max'] or 0:.2f}" for side, peak in shares.items())
        for name, each in station["monitors"].items()
        if (shares := each.get("share_of_threshold"))
    )


def _glab_levels(glab: Path, files: list[Path], position: Position, *options: str) -> Floats:
    """Gives HPL, VPL and both errors, by second of the day."""
    inputs = zip(("-input:obs", "-input:nav", "-input:sbas1f"), files, strict=True)
    place = ["-pre:setrecpos", *(f"{axis:.4f}" for axis in to_ecef(*position))]
    command = [glab, *(word for pair in inputs for word in pair), *_GLAB.split(), *options, *place]
    text = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    found = np.full((86_400, 4), np.nan)
    for words in map(str.split, re.findall("^SBASOUT.*", text, re.M)):
        found[round(float(words[3]))] = words[15], words[18], words[14], words[13]
    return found


def _with_glab(glab: Path, folder: Path, name: str, position: Position) -> Iterator[str]:
    """gLAB takes one navigation file, so both programs are given that one."""
    (folder / "user.obs").write_bytes(hatanaka.decompress(observations(name)))
    (folder / "gps.nav").write_bytes(gzip.decompress((FOLDER / "nav/tlsg0050.16p.gz").read_bytes()))
    files = [folder / each for each in ("user.obs", "gps.nav", "out/broadcast.ems")]
    settings = {"user.mode": "pa", "user.smoothing_startup": "ignore"}
    epochs = hil.replay(files, position=list(position), settings=settings).epochs
    ours = np.full((86_400, 2), np.nan)
    ours[np.rint(epochs["tow_s"]).astype(int) % 86_400] = np.c_[epochs["hpl_m"], epochs["vpl_m"]]
    for title, options in (("as it is", ""), ("like our user", _LIKE_OURS)):
        theirs = _glab_levels(glab, files, position, *options.split())
        gap_m = np.abs(ours - theirs[:, :2]).max(axis=1)
        yield (
            f"gLAB, {title}, has levels at {np.isfinite(theirs[:, 1]).sum()} epochs and we at "
            f"{np.isfinite(ours[:, 1]).sum()}; {(gap_m <= 0.01).sum()} agree within 1 cm; its "
            f"error is at most {np.nanmax(np.abs(theirs[:, 2:]) / theirs[:, :2]):.2f} of its level"
        )


def _before(program: Path, folder: Path, names: list[str]) -> float:
    """An earlier version needs positions in degrees, and the interval."""
    known, text = antennas(), station_file(names)
    for each in text["stations"]:
        each["position"] = list(known[each["name"]])
    text |= {"sbas_sources": list(map(str, _NAVIGATION)), "master": {"interval_s": 30}}
    (folder / "before.yaml").write_text(yaml.safe_dump(text))
    return cost([str(program), "replay", "before.yaml", "--out", "before"], folder).cpu_s


def report(name: str, arguments: argparse.Namespace, folder: Path) -> bool:
    """Returns whether the user had levels, and they held its errors."""
    names, more = [each for each in STATIONS if each != name], [FOLDER / "P1C11601.DCB.gz"]
    (folder / "day.yaml").write_text(yaml.safe_dump(station_file(names, *more[: arguments.dcb])))
    spent = cost([*HIL, "replay", "day.yaml", "--out", "out"], folder)
    master = json.loads((folder / "out/summary.json").read_text())["master"]
    position = antennas()[name]
    files = [observations(name), *_NAVIGATION, folder / "out/broadcast.ems"]
    run = hil.replay(files, position=list(position))
    alerts = f"{master['alerts']} + {master['grid']['alerts']}"
    print(f"| {name} | {_user_row(run)} | {alerts} | {master['station_exclusions']} |")

    seconds = master["udrei_less_mt28_index"]
    shares = (f"{int(k):+d}: {n / sum(seconds.values()):.1%}" for k, n in seconds.items())
    peaks = (f"{k} {each['max'] or 0:.2f}" for k, each in master["share_of_threshold"].items())
    lines = [
        f"{master['verdict']['status']}: {master['verdict']['text']}",
        f"cost: {spent}; median UDREI {master['median_udrei']}",
        f"UDREI less the MT28's index: {', '.join(shares)}",
        f"seconds between changes: {master['seconds_per_udrei_change']}",
        f"largest shares of thresholds: {', '.join(peaks)}",
        f"the user's: {_margins(run)}",
    ]
    if arguments.glab:
        lines += _with_glab(arguments.glab, folder, name, position)
    if arguments.precise:
        truth = hil.replay([*files[1:], FOLDER / "igs18782.sp3.gz", *more])
        [judged] = truth.summary["precise"]["broadcasts"].values()
        lines.append(f"precise orbits: {judged['verdict']['text']}")
    if arguments.before:
        before_s = _before(arguments.before, folder, names)
        lines.append(f"before: {before_s:.1f} s of CPU, {before_s / spent.cpu_s:.1f} times as much")
    print(*(f"    {line}" for line in lines), sep="\n", flush=True)
    return bool(_largest_ratio(run) < 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--leave-out", nargs="+", choices=STATIONS, default=STATIONS)
    parser.add_argument("--glab", type=Path)
    parser.add_argument("--before", type=Path)
    parser.add_argument("--precise", action="store_true")
    parser.add_argument("--dcb", action="store_true", help="use the month's P1-C1 file")
    arguments = parser.parse_args()
    print("| User | LPV | LPV-200 | Median VPL | 95% VPE | Error / level | Alerts | Excluded |")
    bounded = True
    for name in arguments.leave_out:
        with scratch() as folder:
            bounded &= report(name, arguments, folder)
    return int(not bounded)


if __name__ == "__main__":
    sys.exit(main())
