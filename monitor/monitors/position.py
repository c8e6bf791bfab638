"""The user position monitor: Walter and Blanch, "Improved User Position Monitor for WAAS".

Both forms take the range errors seen at a known position, with directions in east, north and up.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.checks import IDLE, NOT_TESTED, Check, Effect, Gauge, Readings, states
from monitor.gnss.table import Array, Bools, Floats
from monitor.monitors.contract import Monitor, MonitorInput
from monitor.results import EpochTable, Results, SatelliteResults, number, whole
from monitor.settings import EngineSettings, UpmSettings
from monitor.statistics.integrity import errors_m, misleading_epochs
from monitor.user.least_squares import LeastSquares
from monitor.user.protection_levels import root_sum_square
from monitor.user.solution import fit_used


class Legacy(NamedTuple):
    vpe_m: Floats
    vpl_m: Floats
    trip: Array


class ChiSquare(NamedTuple):
    vertical: Floats
    horizontal: Floats
    trip: Array


def _verdict(ran: Bools, passed: Bools) -> Array:
    return np.where(ran, ~passed, np.int8(NOT_TESTED))


def legacy_sigma_m(sats: SatelliteResults, settings: UpmSettings) -> Floats:
    """Eq 1. The internal bounds are not broadcast, so shares of the broadcast ones stand in.

    The bound of an ionospheric model has no smaller one behind it, so it counts in full.
    """
    return root_sum_square(
        settings.legacy_udre_share * sats.sigma_udre_m,
        np.where(sats.has_give, settings.legacy_give_share, 1) * sats.sigma_uire_m,
        sats.sigma_air_m,
        sats.sigma_tropo_m,
    )


def legacy(fit: LeastSquares, settings: UpmSettings) -> Legacy:
    """Eq 2, for a fit weighted by eq 1."""
    vpe_m, vpl_m = fit.offset_m[:, 2], settings.legacy_k * fit.sigma_up_m
    return Legacy(vpe_m, vpl_m, _verdict(~np.isnan(vpl_m), np.abs(vpe_m) <= vpl_m))


def chi_square(fit: LeastSquares, settings: UpmSettings) -> ChiSquare:
    """Eq 9 to 15, for a fit weighted by sigmas no larger than the user's."""
    vertical, horizontal = fit.unexplained((0, 1)), fit.unexplained((2,))
    passed = vertical <= settings.chi2_vertical_threshold
    passed &= horizontal <= settings.chi2_horizontal_threshold
    return ChiSquare(vertical, horizontal, _verdict(~np.isnan(fit.sigma_up_m), passed))


@dataclass(frozen=True, eq=False)
class PositionResults(EpochTable):
    AFTER = "reason"

    upm_legacy_vpe_m: Floats = number()
    upm_legacy_vpl_m: Floats = number()
    upm_legacy_trip: Array = whole()
    upm_chi2_vertical: Floats = number()
    upm_chi2_horizontal: Floats = number()
    upm_chi2_trip: Array = whole()


def _read_errors(results: Results, settings: EngineSettings) -> Readings:
    epochs = results.epochs
    hpe_m, vpe_m = errors_m(epochs)

    def describe(row: int) -> str:
        text = f"HPE {hpe_m[row]:.2f} m, HPL {epochs.hpl_m[row]:.2f} m"
        if np.isnan(epochs.vpl_m[row]):
            return text
        return f"{text}; VPE {vpe_m[row]:.2f} m, VPL {epochs.vpl_m[row]:.2f} m"

    state = states(~np.isnan(hpe_m + epochs.hpl_m), misleading_epochs(epochs))
    gauges = (vpe_m, epochs.vpl_m), (hpe_m, epochs.hpl_m)
    return Readings(epochs.time_ns, epochs.receiver, state, gauges, describe)


def _read_legacy(results: Results, settings: EngineSettings) -> Readings:
    own = results.table(PositionResults)
    vpe_m, vpl_m = own.upm_legacy_vpe_m, own.upm_legacy_vpl_m
    return Readings(
        own.time_ns,
        own.receiver,
        np.where(np.isnan(results.epochs.up_m), IDLE, own.upm_legacy_trip),
        [(np.abs(vpe_m), vpl_m)],
        lambda row: f"VPE {vpe_m[row]:.2f} m, limit {vpl_m[row]:.2f} m",
    )


def chi_square_readings(
    rows: EpochTable, test: ChiSquare, settings: UpmSettings, remark: str = ""
) -> Readings:
    def describe(row: int) -> str:
        vertical, horizontal = test.vertical[row], test.horizontal[row]
        return f"chi-square {vertical:.2f} vertical, {horizontal:.2f} horizontal{remark}"

    gauges = [
        (test.vertical, settings.chi2_vertical_threshold),
        (test.horizontal, settings.chi2_horizontal_threshold),
    ]
    return Readings(rows.time_ns, rows.receiver, test.trip, gauges, describe)


def chi_square_gauges(name: str, title: str) -> list[Gauge]:
    sides = "vertical", "horizontal"
    return [
        Gauge(f"{name}_{side}", f"{title}, {side}", "", side, f"{title} trips") for side in sides
    ]


def _read_chi_square(results: Results, settings: EngineSettings) -> Readings:
    own = results.table(PositionResults)
    state = np.where(np.isnan(results.epochs.up_m), IDLE, own.upm_chi2_trip)
    test = ChiSquare(own.upm_chi2_vertical, own.upm_chi2_horizontal, state)
    return chi_square_readings(own, test, settings.upm)


MISLEADING = Check(
    "misleading",
    "comparison of errors with levels",
    PositionResults,
    _read_errors,
    [
        Gauge("vertical_error", "Vertical error / VPL", "m", "vertical", "Error beyond VPL"),
        Gauge("horizontal_error", "Horizontal error / HPL", "m", "horizontal", "Error beyond HPL"),
    ],
    trip_events=["misleading_information"],
    clear_events=["misleading_information_end"],
    finding="the error reached its protection level at {count} of {tested} "
    "(misleading information)",
)
LEGACY = Check(
    "upm_legacy",
    "legacy monitor",
    PositionResults,
    _read_legacy,
    [Gauge("upm_legacy", "Legacy monitor", "m", "vertical")],
    # Walter and Blanch show that it can trip while every user is safe.
    effect=Effect.INCONCLUSIVE,
)
CHI_SQUARE = Check(
    "upm_chi2",
    "chi-square monitor",
    PositionResults,
    _read_chi_square,
    chi_square_gauges("upm_chi2", "Chi-square"),
)


class PositionMonitor(Monitor):
    name, title, section = "position", "Position monitors", "upm"
    tables, checks = [PositionResults], [MISLEADING, LEGACY, CHI_SQUARE]

    def advance(self, block: MonitorInput) -> Iterator[PositionResults]:
        epochs, sats = block.results.epochs, block.results.satellites
        settings, epoch = self.run.settings.upm, block.geometry.observations.epoch
        has_errors = ~np.isnan(epochs.up_m)
        if not has_errors.any():
            return
        sats = sats.with_columns(used=sats.used & has_errors[epoch])
        legacy_fit = fit_used(sats, epoch, len(epochs), legacy_sigma_m(sats, settings))
        old = legacy(legacy_fit, settings)
        new = chi_square(fit_used(sats, epoch, len(epochs), sats.sigma_upm_m), settings)
        yield PositionResults(epochs.time_ns, epochs.receiver, *old, *new)
