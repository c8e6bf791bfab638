"""A nominal day through receiver bytes and the engine. Exits 1 if a bound or a limit is broken.

python -m tools.nominal_day [KEY=VALUE ...]

The pairs override the scenario `nominal-day`, as `--set` does: seed=2, orbits=almanac.yuma.
"""

import sys
from collections import Counter
from collections.abc import Sequence

import numpy as np

from drivers.vendors.stream import ReceiverDecoder
from hil.config.settings import Settings
from hil.run.session import Session
from hil.simulator.formats import Streams, format_named
from hil.simulator.scenario import load_scenario
from hil.simulator.simulation import Simulation
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.table import Array, Ints
from monitor.monitors.position import PositionResults
from monitor.results import Results
from monitor.sbas import indices
from monitor.sbas.messages import Messages
from monitor.user.protection_levels import Service

#: Walter and Blanch saw the root of each chi-square stay below these shares of its threshold.
PAPER_SHARES = {"vertical": 0.35, "horizontal": 0.45}

_ROUTINE = (
    *("service_change", "geo_change", "satellite_monitored", "satellite_not_monitored"),
    *("raim_not_tested", "raim_tested"),
)
#: A service need not send these.
_OPTIONAL = ("MT12", "MT27", "MT28")


def _longest_s(time_ns: Ints, key: Array, span_ns: tuple[int, int]) -> int:
    """The longest wait for any one key, from the start of the span and to its end too."""
    waits = (np.diff([span_ns[0], *time_ns[key == each], span_ns[1]]) for each in np.unique(key))
    return max(int(each.max()) for each in waits) // SECOND_NS


def update_intervals_s(messages: Messages) -> dict[str, tuple[int, int]]:
    """The longest interval of each kind of data from one GEO, and its limit."""
    frames, fast, grid = messages.receptions, messages.fast, messages.iono
    span_ns = int(frames.time_ns[0]), int(frames.time_ns[-1])
    slots = np.unique(fast.slot)
    udrei_ns = np.append(fast.time_ns, messages.integrity.time_ns.repeat(len(slots)))
    udrei_slot = np.append(fast.slot, np.tile(slots, len(messages.integrity)))
    order = np.argsort(udrei_ns)
    fast_s = int(indices.FAST_UPDATE_INTERVAL_S[messages.fast_degradation.ai.max()])
    kinds = {
        "UDREI": (udrei_ns[order], udrei_slot[order], 6),
        "fast correction": (fast.time_ns, fast.slot, fast_s),
        "MT18": (messages.igp_masks.time_ns, messages.igp_masks.band, 300),
        "MT26": (grid.time_ns, grid.band * 1000 + grid.slot, 300),
    }
    for name, rows in (("MT25", messages.long_term), ("MT28", messages.covariances)):
        kinds[name] = rows.time_ns[rows.slot > 0], rows.slot[rows.slot > 0], 120
    for kind, limit_s in {1: 120, 7: 120, 9: 120, 10: 120, 12: 300, 17: 300, 27: 300}.items():
        own = frames[frames.type == kind]
        kinds[f"MT{kind}"] = own.time_ns, own.type, limit_s
    return {
        name: (_longest_s(time_ns, key, span_ns), limit_s)
        for name, (time_ns, key, limit_s) in kinds.items()
        if len(time_ns) or name not in _OPTIONAL
    }


def replayed(pairs: Sequence[str]) -> tuple[Results, Array]:
    """The results but for the satellites, and each used range's true error over its sigma."""
    simulation = Simulation(load_scenario("nominal-day", pairs))
    streams, decoder = Streams(simulation, format_named("ubx"), [0]), ReceiverDecoder()
    shares, blocks = [], []
    with Session(Settings(), simulation.receivers[:1]) as session:
        for block in simulation.blocks():
            data = b"".join(piece or b"" for _, piece in streams.pieces(block)[0])
            results = session.advance(decoder.feed(data), int(block.truth.time_ns[-1]))
            sats = results.satellites[results.satellites.used]
            clock_m = block.truth.clock_m[np.searchsorted(block.truth.time_ns, sats.time_ns)]
            shares.append((sats.prefit_residual_m - clock_m) / sats.sigma_total_m)
            own = {PositionResults: results.table(PositionResults)}
            blocks.append(
                Results(
                    results.epochs, messages=results.messages, tables=own, events=results.events
                )
            )
    return Results.join(blocks), np.concatenate(shares)


def main(pairs: Sequence[str]) -> int:
    results, shares = replayed(pairs)
    epochs, messages, tests = results.epochs, results.messages, results.table(PositionResults)
    upm = Settings().upm
    index = {
        "horizontal": np.nanmax(np.hypot(epochs.east_m, epochs.north_m) / epochs.hpl_m),
        "vertical": np.nanmax(np.abs(epochs.up_m) / epochs.vpl_m),
    }
    trips = int((tests.upm_legacy_trip == 1).sum() + (tests.upm_chi2_trip == 1).sum())
    alarms = Counter(each.kind for each in results.events if not each.kind.startswith(_ROUTINE))
    print(f"{len(epochs)} epochs, LPV-200 in {np.mean(epochs.service == Service.LPV_200):.2%}")
    print(f"events of any monitor: {dict(alarms) or 'none'}")
    print(f"range error / sigma: rms {np.sqrt(np.mean(shares**2)):.2f}")
    for axis, paper in PAPER_SHARES.items():
        chi2 = np.nanmax(getattr(tests, f"upm_chi2_{axis}"))
        share = np.sqrt(chi2 / getattr(upm, f"chi2_{axis}_threshold"))
        print(
            f"{axis}: error / level at most {index[axis]:.2f}; root of chi-square at most "
            f"{share:.0%} of its threshold (the paper: under {paper:.0%})"
        )
    legacy = np.nanmax(np.abs(tests.upm_legacy_vpe_m) / tests.upm_legacy_vpl_m)
    print(f"legacy monitor at most {legacy:.0%} of its threshold; {trips} epochs with a trip")
    intervals = update_intervals_s(messages.of_geo(int(messages.receptions.geo[0]), 0, 2**62))
    print(
        "longest interval (limit):",
        *(f"{k} {a} ({b})" for k, (a, b) in intervals.items()),
        sep="\n  ",
    )
    sound = (
        all(each < 1 for each in index.values())
        and not trips
        and not alarms
        and all(a <= b for a, b in intervals.values())
    )
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
