"""Bytes to records, beside convbin and the vendors' parsers.

    python -m tools.benchmarks.decode LOG...

Each log is repeated up to the size asked for, each copy an hour after the last: convbin passes over
epochs that it has seen. With no log, a simulated receiver-day in each format is used. Times are CPU
times, with the garbage collector set as `hil` sets it.
We and convbin run three times in turns, and the quickest run of each counts.
convbin also writes RINEX; the Python peers are given only the first megabytes.
"""

import argparse
import io
import shutil
import statistics
import tracemalloc
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from drivers.unpacking import CHUNK_BYTES
from drivers.vendors.contract import VENDORS
from drivers.vendors.framer import Frame, Framer
from drivers.vendors.stream import ReceiverDecoder
from firmware_specs import novatel, rtcm, sbf, ubx
from firmware_specs.bitfields import pack, unpack
from firmware_specs.bytefields import dtype_of
from firmware_specs.checksums import crc16, crc32, fletcher
from hil.garbage import collect_seldom
from monitor.gnss.gpstime import WEEK_LIMIT, WEEK_S
from tools.benchmarks.harness import HIL, cost, cpu_s, scratch

PEER_BYTES = 2 << 20
RUNS = 3
CONVBIN_FORMATS = {"ubx": "ubx", "sbf": "sbf", "novatel": "nov", "rtcm3": "rtcm3"}
HEADERS = {"sbf": sbf.HEADER, "novatel": novatel.HEADER}
UBX_STAMPS: dict[int, Any] = {
    ubx.UbxId.RXM_RAW: ubx.RAW_HEAD,
    ubx.UbxId.RXM_RAWX: ubx.RAWX_HEAD,
    ubx.UbxId.NAV_TIMEGPS: ubx.NAV_TIMEGPS,
}
EPOCH_IDS = {
    "rtcm3": (1004, 1074, 1075, 1076, 1077),
    "ubx": (ubx.UbxId.RXM_RAW, ubx.UbxId.RXM_RAWX),
    "sbf": (sbf.BlockId.MeasEpoch,),
    "novatel": (novatel.LogId.RANGE, novatel.LogId.RANGECMP),
}


def decode(path: Path) -> None:
    decoder = ReceiverDecoder()
    with path.open("rb") as log:
        while chunk := log.read(CHUNK_BYTES):
            decoder.feed(chunk)
    decoder.finish()


def with_pyubx2(path: Path) -> None:
    import pyubx2  # type: ignore[import-untyped]

    for _ in pyubx2.UBXReader(io.BytesIO(path.read_bytes()), protfilter=2, quitonerror=0):
        pass


def with_pyrtcm(path: Path) -> None:
    import pyrtcm  # type: ignore[import-untyped]

    for _ in pyrtcm.RTCMReader(io.BytesIO(path.read_bytes()), quitonerror=0):
        pass


def with_sbf_parser(path: Path) -> None:
    import sbf_parser  # type: ignore[import-untyped]

    for _ in sbf_parser.read(str(path)):
        pass


def with_edie(path: Path) -> None:
    import novatel_edie  # type: ignore[import-untyped]

    for message in novatel_edie.oem.FileParser(str(path)):
        if isinstance(message, novatel_edie.oem.Message):
            message.to_dict()


PEERS = {
    "rtcm3": ("pyrtcm", with_pyrtcm),
    "ubx": ("pyubx2", with_pyubx2),
    "sbf": ("sbf_parser", with_sbf_parser),
    "novatel": ("novatel_edie", with_edie),
}


def megabytes_per_s(read: Callable[[Path], None], path: Path) -> float:
    return path.stat().st_size / cpu_s(read, path) / 1e6


def convbin_megabytes_per_s(protocol: str, path: Path) -> float:
    command = ["convbin", "-r", CONVBIN_FORMATS[protocol], "-od", "-os"]
    command += ["-o", "obs", "-n", "nav", "-s", "sbs", path.name]
    return path.stat().st_size / cost(command, path.parent).cpu_s / 1e6


def peak_megabytes(path: Path) -> float:
    tracemalloc.start()
    decode(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def median_epoch_ms(protocol: str, data: bytes) -> float:
    starts = [frame.offset for frame in Framer().feed(data) if frame.id in EPOCH_IDS[protocol]]
    decoder, spans = ReceiverDecoder(), pairwise([0, *starts[:1000]])
    times_ms = [1000 * cpu_s(decoder.feed, data[start:end]) for start, end in spans]
    return statistics.median(times_ms) if times_ms else np.nan


@cache
def stamped_frames(data: bytes) -> list[tuple[Frame, Any, int]]:
    """Each frame with a time of week, the layout that has it, and where that starts."""
    payload = ubx.HEADER.sizeof()
    stamped = []
    for frame in Framer().feed(data):
        if frame.protocol in HEADERS:
            stamped.append((frame, HEADERS[frame.protocol], 0))
        elif frame.protocol == "ubx" and frame.id in UBX_STAMPS:
            stamped.append((frame, UBX_STAMPS[frame.id], payload))
    return stamped


def move_rtcm(data: np.ndarray, by_s: int) -> None:
    """All but GLONASS's messages, which count within a day, and are left as they are."""
    timed = set(rtcm.MEASUREMENTS) - set(range(1081, 1088))
    frames = [f for f in Framer().feed(data.tobytes()) if f.protocol == "rtcm3" and f.id in timed]
    starts, sizes = np.array([(f.offset, len(f.data)) for f in frames], int).reshape(-1, 2).T
    places = starts[:, None] + rtcm.HEADER.sizeof() + np.arange(8)
    head = unpack(rtcm.EPOCH_HEAD, heads := data[places])
    pack(
        rtcm.EPOCH_HEAD, head | {"tow_ms": (head["tow_ms"] + by_s * 1000) % (WEEK_S * 1000)}, heads
    )
    data[places] = heads
    rtcm.CHECK.seal(data, starts, starts + sizes)


def later(data: bytes, by_s: int) -> bytes:
    """The log with its stamps moved. The times inside navigation data stay as they are."""
    if not by_s:
        return data
    moved = bytearray(data)
    move_rtcm(np.frombuffer(moved, np.uint8), by_s)
    for frame, layout, start in stamped_frames(data):
        whole = memoryview(moved)[frame.offset : frame.offset + len(frame.data)]
        stamp = np.frombuffer(whole, dtype_of(layout), 1, start)[0]
        if 0 < stamp["week"] < WEEK_LIMIT:
            name, per_s = ("tow_s", 1) if "tow_s" in stamp.dtype.names else ("tow_ms", 1000)
            weeks, stamp[name] = divmod(stamp[name].item() + by_s * per_s, WEEK_S * per_s)
            stamp["week"] += int(weeks)
        if frame.protocol == "ubx":
            whole[-2:] = fletcher(bytes(whole[2:-2])).to_bytes(2, "little")
        elif frame.protocol == "sbf":
            whole[2:4] = crc16(whole[4:]).to_bytes(2, "little")
        else:
            whole[-4:] = crc32(whole[:-4]).to_bytes(4, "little")
    return bytes(moved)


def measure(name: str, data: bytes, size: int, folder: Path) -> None:
    protocol = next(iter(Framer().feed(data[:PEER_BYTES]))).protocol
    copies = range(size // len(data) + 1)
    whole = b"".join(later(data, 3600 * copy) for copy in copies)[:size]
    path, tenth, head = folder / "log", folder / "tenth", folder / "head"
    for each, length in ((path, size), (tenth, size // 10), (head, PEER_BYTES)):
        each.write_bytes(whole[:length])
    has_convbin = shutil.which("convbin")
    rates = [
        (
            megabytes_per_s(decode, path),
            convbin_megabytes_per_s(protocol, path) if has_convbin else 0,
        )
        for _ in range(RUNS)
    ]
    ours, theirs = map(max, zip(*rates, strict=True))
    results = [f"{ours:.0f} MB/s"]
    if has_convbin:
        results.append(f"{ours / theirs:.1f} x convbin")
    peer, read = PEERS[protocol]
    if find_spec(peer):
        __import__(peer)
        results.append(f"{ours / megabytes_per_s(read, head):.1f} x {peer}")
    results.append(f"one epoch {median_epoch_ms(protocol, data[:PEER_BYTES]):.2f} ms")
    results.append(
        f"peak {peak_megabytes(path):.0f} MB ({peak_megabytes(tenth):.0f} MB for a tenth)"
    )
    print(f"{name}: {', '.join(results)}", flush=True)


def simulated_day(vendor: str, folder: Path) -> bytes:
    cost([*HIL, "simulate", "nominal-day", "--format", vendor, "--to", vendor], folder)
    return (folder / vendor).read_bytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", nargs="*", type=Path)
    parser.add_argument("--megabytes", type=int, default=50)
    options = parser.parse_args()
    collect_seldom()
    size = options.megabytes * 1_000_000
    with scratch() as folder:
        for path in options.logs:
            measure(path.name, path.read_bytes(), size, folder)
        for vendor in () if options.logs else VENDORS:
            measure(vendor, simulated_day(vendor, folder), size, folder)


if __name__ == "__main__":
    main()
