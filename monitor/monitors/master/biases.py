"""Estimates the code biases of satellites and receivers, and runs the range domain monitor.

A dual-frequency station measures the ionospheric delay plus a bias of the satellite and one of the
receiver. The same satellite bias separates the ionosphere-free range from an L1 C/A user's range.
So the L1 C/A range under our clock and orbit corrections, less the delay that the other satellites'
rays predict, is the error of that bias. The range domain monitor tests it over all stations.
"""

from typing import NamedTuple

import numpy as np

from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.signals import parse_sat
from monitor.gnss.table import Bools, Floats, Ints
from monitor.monitors.master import kriging
from monitor.monitors.master.bounds import two_sided_k
from monitor.monitors.master.estimator import definite_inverse, inverse_products
from monitor.monitors.master.ranges import IONO_SHARE, SECOND_CODES, StationRanges
from monitor.monitors.master.results import SATS
from monitor.settings import MasterSettings

# The states are metres. Each satellite has its group delay, P1 less C/A, L2C less P2, and what L5
# has beyond the group delay. Each receiver has its bias in the delay, and in P1 less C/A.
_GROUP_DELAY, _P1_C1, _L2C, _L5 = np.arange(4 * len(SATS)).reshape(4, -1)
_OF_SATELLITES = 4 * len(SATS)
#: These are their sigmas before any measurement, with the broadcast T_GD as the group delay.
_PRIOR_M = (0.2, 0.5, 0.5, 2.0)
_FILED_M, _UNKNOWN_M = 0.1, 30.0
#: The biases wander by these variances in a second.
_SATELLITE_WANDER_M2, _RECEIVER_WANDER_M2 = 0.1**2 / 86_400, 0.15**2 / 3600
#: A receiver that was missing for this long may have restarted, with another bias.
_RESTART_S = 120
#: The ionosphere and the multipath give an independent sample after this long.
_INDEPENDENT_S = 3600.0
#: A smooth trend over the whole network takes the place of each grid point's plane.
_LEVEL_M2, _TREND_M2, _TREND_REACH_M = 10.0**2, 5.0**2, 3000e3
#: No length of averaging removes the error of the thin shell from a satellite's bias.
_FLOOR_M2 = 0.15**2
_MOST_FAULTS, _MOST_P1_RECEIVERS = 6, 8


class Rays(NamedTuple):
    """Holds one epoch's rays, from one receiver of each station."""

    receiver: Ints
    slot: Ints
    second_code: Ints
    pierce_m: Floats
    obliquity: Floats
    delay_m: Floats
    sigma_delay_m: Floats
    p1_less_c1_m: Floats

    @classmethod
    def of(cls, rows: StationRanges, at: Ints) -> "Rays":
        return cls(*(getattr(rows, name)[at] for name in cls._fields))


class RangeTest(NamedTuple):
    """Holds the range domain monitor's findings, by satellite."""

    ratio: Floats  # the statistic over its threshold; NaN with fewer than two rays
    beyond_m: Floats  # the part of the error that lies beyond three sigmas


class CodeBiases:
    """Is a Kalman filter on the biases, for which the ionosphere is correlated noise."""

    def __init__(self, receivers: int, settings: MasterSettings) -> None:
        self._threshold = two_sided_k(settings.false_alarm)
        self._size = _OF_SATELLITES + 2 * receivers
        self._of_delay, self._of_p1 = np.arange(_OF_SATELLITES, self._size).reshape(2, -1)
        self._state_m, sigma_m = np.zeros(self._size), np.full(self._size, _UNKNOWN_M)
        sigma_m[:_OF_SATELLITES] = np.repeat(_PRIOR_M, len(SATS))
        self._lacks_group_delay = np.ones(len(SATS), bool)
        if settings.p1_p2_ns:
            # Such a file has another datum than T_GD, which only receivers' biases can absorb.
            sigma_m[_GROUP_DELAY] = _UNKNOWN_M
        for states, filed_ns, factor in (
            (_GROUP_DELAY, settings.p1_p2_ns, -IONO_SHARE[0]),
            (_P1_C1, settings.p1_c1_ns, 1),
            (_L2C, settings.p2_c2_ns, -1),
        ):
            for name, bias_ns in filed_ns.items():
                if (slot := parse_sat(name) - SATS[0]) < len(SATS):
                    self._state_m[states[slot]] = factor * bias_ns * 1e-9 * SPEED_OF_LIGHT_M_S
                    sigma_m[states[slot]] = _FILED_M
                    self._lacks_group_delay[slot] &= states is not _GROUP_DELAY
        self._covariance_m2 = np.diag(sigma_m**2)
        self._wander_m2 = np.full(self._size, _RECEIVER_WANDER_M2)
        self._wander_m2[:_OF_SATELLITES] = _SATELLITE_WANDER_M2
        self._second_code, self._heard_s = np.zeros((2, receivers), np.int64)
        self._updated_s = 0

        #: By second code and satellite: how the states add up to the bias of the delay.
        self._sums = np.zeros((SECOND_CODES, len(SATS), self._size))
        slot = np.arange(len(SATS))
        self._sums[:, slot, _GROUP_DELAY], self._sums[:, slot, _P1_C1] = 1, IONO_SHARE[:, None]
        self._sums[1, slot, _L2C], self._sums[2, slot, _L5] = IONO_SHARE[1:]
        self._publish(self._state_m, self._covariance_m2)

    def _publish(self, state_m: Floats, covariance_m2: Floats) -> None:
        sums, own = self._sums[..., :_OF_SATELLITES], slice(_OF_SATELLITES)
        #: These are by second code and satellite.
        self.satellite_m: Floats = self._sums @ state_m
        self.satellite_m2: Floats = (sums @ covariance_m2[own, own] * sums).sum(axis=-1) + _FLOOR_M2
        #: These are by receiver.
        self.receiver_m: Floats = state_m[self._of_delay]
        self.receiver_m2: Floats = covariance_m2.diagonal()[self._of_delay]

    def meet(self, tgd_s: Floats, has_ephemeris: Bools) -> None:
        """Starts each satellite's group delay at its first T_GD. A later T_GD changes no bias."""
        if (new := self._lacks_group_delay & has_ephemeris).any():
            self._lacks_group_delay &= ~new
            self._state_m[_GROUP_DELAY[new]] += SPEED_OF_LIGHT_M_S * tgd_s[new]
            self.satellite_m[:, new] += SPEED_OF_LIGHT_M_S * tgd_s[new]

    def forget(self, satellites: Bools) -> None:
        """Makes the biases of faulty satellites unknown, so that they are measured anew."""
        self._unlearn(np.concatenate([_GROUP_DELAY[satellites], _P1_C1[satellites]]))

    def _unlearn(self, states: Ints) -> None:
        self._covariance_m2[states], self._covariance_m2[:, states] = 0, 0
        self._covariance_m2[states, states] = _UNKNOWN_M**2

    def update(self, second: int, rays: Rays) -> tuple[RangeTest, Floats, Floats]:
        """Tests the satellites, and learns from the rays.

        It also gives the rays' vertical delays and the covariance of their errors. Those rest on
        the biases as they were known before, so that kriging does not count the rays twice.
        """
        since_s, self._updated_s = second - (self._updated_s or second), second
        self._covariance_m2[np.diag_indices(self._size)] += self._wander_m2 * since_s
        changed = rays.second_code != self._second_code[rays.receiver]
        changed |= self._heard_s[rays.receiver] < second - since_s - _RESTART_S
        self._heard_s[rays.receiver] = second
        self._unlearn(self._of_delay[rays.receiver[changed]])
        self._second_code[rays.receiver] = rays.second_code
        count = len(rays.slot)
        if not count:
            blank = RangeTest(np.full(len(SATS), np.nan), np.zeros(len(SATS)))
            return blank, np.zeros(0), np.zeros((0, 0))

        design, measured_m, noise_m2 = self._equations(rays)
        surprise_m = measured_m - design @ self._state_m
        linked, gain, of_biases_m2 = self._projected(design)
        weights = definite_inverse(of_biases_m2 + noise_m2)
        test = self._tested(design, weights, surprise_m)
        test.ratio[np.bincount(rays.slot, minlength=len(SATS)) < 2] = np.nan
        if (test.ratio > 1).any():
            self.forget(test.ratio > 1)
            linked, gain, of_biases_m2 = self._projected(design)
            weights = definite_inverse(of_biases_m2 + noise_m2)
        vertical_m2 = of_biases_m2[:count, :count] + np.diag(rays.sigma_delay_m**2)
        vertical_m2 /= np.outer(rays.obliquity, rays.obliquity)

        if (extra_m2 := _disturbance_m2(rays, weights, surprise_m)).any():
            noise_m2[np.diag_indices(len(extra_m2))] += extra_m2
        # This epoch counts whole while it is the newest, and for its share of the time after that.
        self._publish(*self._updated(linked, gain, of_biases_m2 + noise_m2, surprise_m))
        if since_s:
            noise_m2 *= max(_INDEPENDENT_S / since_s, 1)
            updated = self._updated(linked, gain, of_biases_m2 + noise_m2, surprise_m)
            self._state_m, self._covariance_m2 = updated
        return test, surprise_m[:count] / rays.obliquity, vertical_m2

    def _projected(self, design: Floats) -> tuple[Ints, Floats, Floats]:
        """Gives the states that the rows bear on, the rows' covariance with those, and their own.

        The states of a station's spare receivers are linked to no row, and are most of a network's.
        """
        used = design.any(axis=0)
        linked = np.flatnonzero(used | self._covariance_m2[used].any(axis=0))
        own = design[:, linked]
        gain = own @ self._covariance_m2[np.ix_(linked, linked)]
        return linked, gain, gain @ own.T

    def _updated(
        self, linked: Ints, gain: Floats, expected_m2: Floats, surprise_m: Floats
    ) -> tuple[Floats, Floats]:
        """`expected_m2` is the covariance of the surprise."""
        both = np.column_stack([gain, surprise_m])
        products = inverse_products(expected_m2, both)
        state_m, covariance_m2 = self._state_m.copy(), self._covariance_m2.copy()
        state_m[linked] += products[:-1, -1]
        covariance_m2[np.ix_(linked, linked)] -= products[:-1, :-1]
        return state_m, covariance_m2

    def _equations(self, rays: Rays) -> tuple[Floats, Floats, Floats]:
        """Gives a row for each delay, and then one for each measurement of P1 less C/A."""
        count, has_p1 = len(rays.slot), np.isfinite(rays.p1_less_c1_m)
        logging = np.unique(rays.receiver[has_p1])[:_MOST_P1_RECEIVERS]
        at = np.flatnonzero(has_p1 & (rays.receiver <= logging.max(initial=0)))
        design, row = np.zeros((count + len(at), self._size)), count + np.arange(len(at))
        design[:count] = self._sums[rays.second_code, rays.slot]
        design[np.arange(count), self._of_delay[rays.receiver]] = 1
        design[row, _P1_C1[rays.slot[at]]] = design[row, self._of_p1[rays.receiver[at]]] = 1

        own_m2 = rays.sigma_delay_m**2
        of_p1_m2 = own_m2[at] / IONO_SHARE[rays.second_code[at]] ** 2
        noise_m2 = np.diag(
            np.append(own_m2 + kriging.UNCORRELATED_M2 * rays.obliquity**2, of_p1_m2)
        )
        apart_m = kriging.distances_m(rays.pierce_m, rays.pierce_m)
        field_m2 = _LEVEL_M2 + _TREND_M2 * np.exp(-0.5 * (apart_m / _TREND_REACH_M) ** 2)
        field_m2 += kriging.correlated_m2(apart_m)
        noise_m2[:count, :count] += field_m2 * np.outer(rays.obliquity, rays.obliquity)
        return design, np.append(rays.delay_m, rays.p1_less_c1_m[at]), noise_m2

    def _tested(self, design: Floats, weights: Floats, surprise_m: Floats) -> RangeTest:
        """Tests each satellite for a fault of its second code, and for one of C/A.

        The worst is set aside until none fails. What the rest then leave unexplained widens the
        threshold, so that a disturbed ionosphere is not taken for faulty satellites.
        """
        faults = design[:, : 2 * len(SATS)]
        sigmas, size_m = np.zeros((2, faults.shape[1]))
        aside = np.zeros(faults.shape[1], bool)
        for _ in range(_MOST_FAULTS):
            found = _least_without_a_row(faults, weights, surprise_m)
            sigmas[~aside], size_m[~aside] = found[0][~aside], found[1][~aside]
            worst = np.where(aside, 0, sigmas).argmax()
            if aside[worst] or sigmas[worst] <= self._threshold:
                break
            aside[worst], pull = True, weights @ faults[:, worst]
            weights = weights - np.outer(pull, pull) / (pull @ faults[:, worst])
        chi2 = surprise_m @ weights @ surprise_m
        sigmas /= np.sqrt(max(float(chi2) / max(len(weights) - int(aside.sum()), 1), 1))
        beyond_m = size_m * (1 - 3 / np.maximum(sigmas, 3))
        return RangeTest(sigmas.reshape(2, -1).max(axis=0) / self._threshold, beyond_m[: len(SATS)])


def _least_without_a_row(
    faults: Floats, weights: Floats, surprise_m: Floats
) -> tuple[Floats, Floats]:
    """Estimates each fault, in sigmas and in metres, without the row that adds most to it."""
    pull, weighted = weights @ faults, weights @ surprise_m
    share = pull / np.maximum(weights.diagonal(), 1e-9)[:, None]
    total = np.abs(weighted @ faults - share * weighted[:, None])
    information = np.maximum((pull * faults).sum(axis=0) - share * pull, 1e-6)
    sigmas = total / np.sqrt(information)
    at = sigmas.argmin(axis=0), np.arange(faults.shape[1])
    return sigmas[at], total[at] / information[at]


def _disturbance_m2(rays: Rays, weights: Floats, surprise_m: Floats) -> Floats:
    """Gives each row more variance if it, or its receiver's sky, fits worse than the model says."""
    variance_m2 = 1 / weights.diagonal()
    squares = (weights @ surprise_m) ** 2 * variance_m2
    scale, count = squares / 4, len(rays.receiver)
    of_sky = np.bincount(rays.receiver, squares[:count])[rays.receiver]
    scale[:count] = np.maximum(scale[:count], of_sky / np.bincount(rays.receiver)[rays.receiver])
    return variance_m2 * np.maximum(scale - 1, 0)
