"""The closed loop on 38 simulated stations: its errors, the paper's Figure 1, and a sweep of K_fa.

    python -m tools.master_day [--windows 1] [--seconds 86400] [--receivers 1] [--k-fa 5 ...]

The windows are spread over a day, and each starts cold. A second takes about 15 ms. Exits 1 if
a user's range error passes its bound.
"""

import argparse
import datetime
import os
import sys
from collections import Counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from monitor.monitors.master.results import Ruling
from monitor.sbas.indices import SIGMA_UDRE_M
from tools import master_rig as rig

#: Seven minutes before a change of ephemerides, so that a short window holds one.
_START = datetime.datetime(2025, 3, 3, 1, 53)
_USER_STEP_S = 20


def report(k_fa: float, arguments: argparse.Namespace) -> bool:
    differences, changes = Counter[str](), Counter[str]()
    normalised, ratios, sigmas_m, alerts = [], [], [], 0
    for window in range(arguments.windows):
        start = _START + datetime.timedelta(seconds=86_400 * window // arguments.windows)
        network = {"receivers": arguments.receivers}
        world = rig.simulation(
            network=network, seed=window, start=str(start), duration_s=arguments.seconds
        )
        run = rig.closed_loop(world, {"master.k_fa": k_fa})
        master, rows = run.summary["master"], run.master.decided
        differences.update(master["udrei_less_mt28_index"])
        for kind, between_s in master["seconds_per_udrei_change"].items():
            changes[kind] += round(master["rulings"]["computed"] / (between_s or np.inf))
        alerts += master["alerts"]
        for event in (each for each in run.events if each.kind == "master_alert"):
            print(f"  alert at {run.since_s(event.time_ns):.0f} s, PRN {event.sat}: {event.detail}")
        rows = rows[rows.ruling == Ruling.COMPUTED]
        sigmas_m.append(SIGMA_UDRE_M[rows.udrei] * rows.factor[:, 3, 3])
        normalised.append(rig.normalised_errors(run))
        ratios.append(rig.user_errors(run, rig.WORLD, step_s=_USER_STEP_S).ratio)
        print(f"  {start}: largest error / bound {ratios[-1].max():.3f}", flush=True)

    z, ratio, total_s = np.concatenate(normalised), np.concatenate(ratios), differences.total()
    shares = (f"{int(k):+d}: {differences[k] / total_s:.1%}" for k in sorted(differences, key=int))
    between = (f"{kind} {total_s / max(n, 1):.0f} s" for kind, n in changes.items())
    print(
        f"K_fa {k_fa:g}: {arguments.windows} × {arguments.seconds} s, {total_s} monitored seconds",
        f"true error / sigma of the estimate: rms {z.std():.2f}, largest {np.abs(z).max():.2f}",
        f"error / bound: largest {ratio.max():.3f}, {(ratio > 1).sum()} of {len(ratio)} above 1",
        f"UDREI less the MT28's index: {', '.join(shares)}",
        f"between changes (the paper has 146 s): {', '.join(between)}",
        f"alerts {alerts}; median of the least σ_flt {np.median(np.concatenate(sigmas_m)):.2f} m",
        sep="\n  ",
        flush=True,
    )
    return bool(ratio.max() <= 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=1)
    parser.add_argument("--seconds", type=int, default=86_400)
    parser.add_argument("--receivers", type=int, default=1)
    parser.add_argument("--k-fa", type=float, nargs="+", default=[5.0])
    arguments = parser.parse_args()
    bounded = [report(k_fa, arguments) for k_fa in arguments.k_fa]
    return int(not all(bounded))


if __name__ == "__main__":
    sys.exit(main())
