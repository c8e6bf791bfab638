"""What receivers track and measure: code, carrier, Doppler and C/N0."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.gnss import ephemeris
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.geodesy import Places, dot, norm
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.records import Measurements
from monitor.gnss.signals import SAT_LIMIT, WAVELENGTH_M, Signal, is_galileo, is_sbas
from monitor.gnss.table import Array, Bools, Floats, Ints, Table, column
from monitor.signal.codes import CA_CHIP_HZ
from monitor.simulation.atmosphere import Ionosphere, Troposphere
from monitor.simulation.constellation import DISPERSION, STATE_LEAD_S, Space, States
from monitor.simulation.randomness import Randomness
from monitor.simulation.tracks import Fixed, Track

TRACKING_MASK_DEG = 4.0
#: Epochs at every rate fall on multiples of this.
EPOCH_STEP_NS = SECOND_NS // 20


class Tracking(NamedTuple):
    band: str  # its name in a scenario
    systems: str  # the letters of those that send it
    gain_db: float  # over L1 C/A
    chip_m: float
    spacing_chips: float  # from the early to the late correlator
    receiver_bias_m: float  # one sigma, against L1 C/A


_CA_CHIP_M = SPEED_OF_LIGHT_M_S / CA_CHIP_HZ
#: The biases are those of BRUX, ROAP and ZIMJ; on L2, those of receivers that are not calibrated.
TRACKED = {
    Signal.L1C: Tracking("L1", "GSE", 0, _CA_CHIP_M, 0.1, 0),
    Signal.L1W: Tracking("L1P", "G", -6, _CA_CHIP_M / 10, 1, 0.4),
    Signal.L2W: Tracking("L2", "G", -6, _CA_CHIP_M / 10, 1, 2.0),
    Signal.L2L: Tracking("L2C", "G", -1, _CA_CHIP_M, 0.1, 2.0),
    Signal.L5Q: Tracking("L5", "GE", 2, _CA_CHIP_M / 10, 1, 1.6),
    Signal.L5I: Tracking("L5", "S", 2, _CA_CHIP_M / 10, 1, 1.6),
}
#: Two codes on one carrier share its filters, and differ by only this much.
_SAME_CARRIER_BIAS_M = 0.2
#: A receiver delays Galileo's signals by this much more than those of GPS. The size is our choice.
_GALILEO_BIAS_M = 4.0
_HORIZON_CN0_DBHZ, _ZENITH_CN0_DBHZ = 37.0, 50.0
_CODE_LOOP_HZ, _CARRIER_LOOP_HZ = 0.2, 10.0
_DOPPLER_SPAN_S = 0.1
#: The airborne errors that Walter, Blanch and Enge quote in their dual-frequency paper.
_AIRBORNE_HORIZON_M, _AIRBORNE_ZENITH_M, _AIRBORNE_SPAN_S = 0.2, 0.1, 200
#: Multipath on the ground, as at BRUX and ROAP: a floor, and a part that fades with elevation.
_GROUND_FLOOR_M, _GROUND_HORIZON_M, _GROUND_FADE_RAD = 0.08, 0.5, np.radians(20)
#: How far an antenna is from its image in each reflector, one sigma on each axis.
_IMAGE_DISTANCES_M = (3.0, 8.0, 20.0, 50.0)
_CARRIER_MULTIPATH_SHARE = 0.01
#: The size in metres and the span in seconds of each part of a steered receiver clock.
_CLOCK_PARTS = ((10_000.0, 6 * 3600), (3.0, 60))
_AMBIGUITY_CYCLES = 100
#: A satellite that rises is acquired after a time in this range.
_RISING_S = (5, 30)


class ReceiverTraits(NamedTuple):
    """Says how the receivers of a scenario work."""

    bands: Sequence[str]
    rate_hz: int = 1
    #: The satellites in view at the start are acquired one by one within this time.
    acquisition_s: int = 0
    mask_deg: float = TRACKING_MASK_DEG
    multipath: bool = True


@dataclass(frozen=True, eq=False)
class ReceiverStates(Table):
    """Describes the truth of each receiver at each of its epochs."""

    time_ns: Ints = column(np.int64)
    receiver: Array = column(np.int16)
    ecef_m: Floats = column(np.float64, 3)
    velocity_m_s: Floats = column(np.float64, 3)
    clock_m: Floats = column()
    drift_m_s: Floats = column()


@dataclass(frozen=True, eq=False)
class TruePaths(Table):
    """Describes a row for each epoch, receiver and tracked satellite: the range without noise."""

    time_ns: Ints = column(np.int64)
    receiver: Ints = column(np.int64)
    sat: Ints = column(np.int64)
    range_m: Floats = column()  # with both clocks and the troposphere
    rate_m_s: Floats = column()
    iono_m: Floats = column()  # on L1
    direction_enu: Floats = column(np.float64, 3)
    lock_ns: Ints = column(np.int64)


class Observed(NamedTuple):
    rows: Measurements
    multipath_m: Floats  # in the code of each row
    truth: ReceiverStates


class Observer:
    """`observe` takes the seconds in order, in blocks of any length."""

    def __init__(
        self,
        space: Space,
        ionosphere: Ionosphere,
        troposphere: Troposphere,
        tracks: Sequence[Track],
        stations: Sequence[int],
        reception: ReceiverTraits,
        randomness: Randomness,
    ) -> None:
        """Take a track and a station for each receiver. A station's receivers share weather."""
        self._space, self._ionosphere, self._troposphere = space, ionosphere, troposphere
        self._tracks, self._station = tracks, np.array(stations)
        self._reception, self._randomness = reception, randomness
        self._on_ground = all(isinstance(track, Fixed) for track in tracks)
        self.signals = [signal for signal, each in TRACKED.items() if each.band in reception.bands]
        self._first_ns = 0
        self._unseen_ns: Ints | None = None  # by receiver and satellite: when last out of view

    def observe(self, second: Ints) -> Observed:
        step_ns = SECOND_NS // self._reception.rate_hz
        time_ns = (second[:, None] * SECOND_NS + np.arange(0, SECOND_NS, step_ns)).ravel()
        truth = self._receiver_states(time_ns)
        paths = self._paths(time_ns, truth)
        system = is_sbas(paths.sat) + 2 * is_galileo(paths.sat)
        parts, multipath_m, places = [], [], []
        for signal in self.signals:
            sends = np.array([letter in TRACKED[signal].systems for letter in "GSE"])
            at = np.flatnonzero(sends[system])
            own = paths[at]
            multipath_m.append(self._multipath_m(own, signal) * self._reception.multipath)
            parts.append(self._measured(own, signal, multipath_m[-1]))
            places.append(at)
        order = np.argsort(np.concatenate(places), kind="stable")
        return Observed(Measurements.join(parts)[order], np.concatenate(multipath_m)[order], truth)

    def _receiver_states(self, time_ns: Ints) -> ReceiverStates:
        receiver, time_s = np.tile(np.arange(len(self._tracks)), len(time_ns)), _seconds(time_ns)
        each_s = time_s.repeat(len(self._tracks))

        def by_epoch(of_tracks: list[Floats]) -> Floats:
            return np.stack(of_tracks, axis=1).reshape(-1, 3)

        def clock_m(shift_s: float) -> Floats:
            wander = self._randomness.wander
            parts = [
                size_m * wander(f"receiver clock {span_s}", receiver, each_s + shift_s, span_s)
                for size_m, span_s in _CLOCK_PARTS
            ]
            return np.add(*parts)

        return ReceiverStates(
            time_ns=time_ns.repeat(len(self._tracks)),
            receiver=receiver,
            ecef_m=by_epoch([track.ecef_m(time_s) for track in self._tracks]),
            velocity_m_s=by_epoch([track.velocity_m_s(time_s) for track in self._tracks]),
            clock_m=clock_m(0),
            drift_m_s=clock_m(0.5) - clock_m(-0.5),
        )

    def _paths(self, time_ns: Ints, truth: ReceiverStates) -> TruePaths:
        sats, places, count = self._space.sats, Places.at(truth.ecef_m), len(time_ns)
        each_sat = np.tile(sats, count)
        second, later_ns = np.divmod(time_ns.repeat(len(sats)), SECOND_NS)
        states = self._space.states(each_sat, second, later_ns)
        sat_m = states.position_m.reshape(count, 1, -1, 3)
        in_view = _above_mask(sat_m, places, self._reception.mask_deg)
        in_view &= self._space.transmits(each_sat, second).reshape(count, 1, -1)
        lock_ns = self._lock_times_ns(time_ns, in_view)
        epoch, receiver, place = np.nonzero(lock_ns >= 0)
        own = epoch * len(self._tracks) + receiver
        users, antenna = places[own], truth[own]
        state = States(*(each[epoch * len(sats) + place] for each in states))

        line_m, later_s = _line_of_flight(state, antenna)
        distance_m = norm(line_m)
        unit = line_m / distance_m[:, None]
        direction, time_s = users.to_local(unit), _seconds(truth.time_ns)
        zenith_m = self._troposphere.zenith_delays_m(places, self._station[truth.receiver], time_s)
        tropo_m = self._troposphere.slant_delay_m(zenith_m[own], direction[:, 2])
        clocks_m = antenna.clock_m - state.clock_m - state.drift_m_s * later_s
        closing_m_s = dot(unit, state.velocity_m_s - antenna.velocity_m_s)
        return TruePaths(
            time_ns=time_ns[epoch],
            receiver=receiver,
            sat=sats[place],
            range_m=distance_m + clocks_m + tropo_m,
            rate_m_s=closing_m_s + antenna.drift_m_s - state.drift_m_s,
            iono_m=self._ionosphere.slant_delay_m(users, unit, time_s[own]),
            direction_enu=direction,
            lock_ns=lock_ns[epoch, receiver, place],
        )

    def _lock_times_ns(self, time_ns: Ints, in_view: Bools) -> Ints:
        """Return the lock time by epoch, receiver and satellite; negative without a lock."""
        if self._unseen_ns is None:
            self._first_ns = int(time_ns[0])
            self._unseen_ns = np.full(in_view.shape[1:], self._first_ns - 1)
        time_ns = time_ns[:, None, None]
        unseen_ns = np.maximum.accumulate(np.where(in_view, self._unseen_ns, time_ns))
        self._unseen_ns = unseen_ns[-1]

        key = np.arange(len(self._tracks))[:, None] * SAT_LIMIT + self._space.sats
        turn = self._randomness.uniform("acquisition", key)
        starting_s = np.ceil(turn * self._reception.acquisition_s).astype(np.int64)
        rising_s = np.interp(turn, (0, 1), _RISING_S).astype(np.int64)
        acquired_ns = np.maximum(
            self._first_ns + starting_s * SECOND_NS,
            (unseen_ns >= self._first_ns) * (unseen_ns // SECOND_NS + rising_s) * SECOND_NS,
        )
        return time_ns - acquired_ns

    def _multipath_m(self, paths: TruePaths, signal: Signal) -> Floats:
        """On the ground it is a function of the direction, so it repeats with the geometry."""
        noise, elevation_rad = self._randomness, np.arcsin(np.minimum(paths.direction_enu[:, 2], 1))
        if not self._on_ground:
            size_m = np.interp(
                elevation_rad, (0, np.pi / 2), (_AIRBORNE_HORIZON_M, _AIRBORNE_ZENITH_M)
            )
            key, time_s = _channel(paths, signal), _seconds(paths.time_ns)
            return size_m * noise.wander("multipath", key, time_s, _AIRBORNE_SPAN_S)

        receivers, total = np.arange(len(self._tracks)), np.zeros(len(paths))
        for distance_m in _IMAGE_DISTANCES_M:
            name = f"reflector {distance_m}"
            image_m = distance_m * noise.normal(name, receivers[:, None], np.arange(3))
            turns = dot(paths.direction_enu, image_m[paths.receiver]) / WAVELENGTH_M[signal]
            total += np.cos(2 * np.pi * (turns + noise.uniform(name, receivers, 3)[paths.receiver]))
        size_m = _GROUND_FLOOR_M + _GROUND_HORIZON_M * np.exp(-elevation_rad / _GROUND_FADE_RAD)
        return size_m * np.sqrt(2 / len(_IMAGE_DISTANCES_M)) * total

    def _receiver_biases_m(self, signal: Signal) -> Floats:
        receivers, normal = np.arange(len(self._tracks)), self._randomness.normal
        sigma_m = TRACKED[signal].receiver_bias_m
        bias_m = sigma_m * normal(f"receiver bias {signal.name[:2]}", receivers)
        if signal is Signal.L2L:
            bias_m += _SAME_CARRIER_BIAS_M * normal("receiver bias L2C", receivers)
        return bias_m * self._space.errors.code_biases

    def _loop_noise(self, key: Ints, time_ns: Ints) -> Floats:
        """Return unit noise that is new each second, and moves smoothly within it, as a slow
        loop's.
        """
        second, later_ns = np.divmod(time_ns, SECOND_NS)
        now = self._randomness.normal("code", key, second)
        if self._reception.rate_hz == 1:
            return now
        turn = np.pi / 2 * later_ns / SECOND_NS
        return now * np.cos(turn) + self._randomness.normal("code", key, second + 1) * np.sin(turn)

    def _measured(self, paths: TruePaths, signal: Signal, multipath_m: Floats) -> Measurements:
        tracking, noise, key = TRACKED[signal], self._randomness, _channel(paths, signal)
        wavelength_m, step = WAVELENGTH_M[signal], paths.time_ns // EPOCH_STEP_NS
        cn0_dbhz = tracking.gain_db + np.interp(
            paths.direction_enu[:, 2], (0, 1), (_HORIZON_CN0_DBHZ, _ZENITH_CN0_DBHZ)
        )
        # The thermal jitter of a delay-locked and of a phase-locked loop.
        jitter = np.exp(cn0_dbhz * (-np.log(10) / 20))
        code_sigma_m = (
            jitter * tracking.chip_m * np.sqrt(_CODE_LOOP_HZ * tracking.spacing_chips / 2)
        )
        carrier_sigma_cycles = jitter * np.sqrt(_CARRIER_LOOP_HZ) / (2 * np.pi)

        range_m = paths.range_m + self._space.code_delay_m[paths.sat, signal]
        range_m += self._receiver_biases_m(signal)[paths.receiver]
        range_m += _GALILEO_BIAS_M * self._space.errors.code_biases * is_galileo(paths.sat)
        iono_m = DISPERSION[signal] * paths.iono_m
        code_noise_m = multipath_m + code_sigma_m * self._loop_noise(key, paths.time_ns)
        carrier_m = range_m - iono_m + _CARRIER_MULTIPATH_SHARE * multipath_m
        acquired_s = (paths.time_ns - paths.lock_ns) // SECOND_NS
        cycles = np.rint(_AMBIGUITY_CYCLES * noise.normal("cycles", key, acquired_s))
        cycles += carrier_sigma_cycles * noise.normal("carrier", key, step)
        doppler_noise_hz = noise.normal("Doppler", key, step) * carrier_sigma_cycles
        return Measurements(
            time_ns=paths.time_ns,
            sat=paths.sat,
            signal=np.array(signal),
            code_m=range_m + iono_m + code_noise_m,
            carrier_cycles=carrier_m / wavelength_m + cycles,
            doppler_hz=doppler_noise_hz / _DOPPLER_SPAN_S - paths.rate_m_s / wavelength_m,
            cn0_dbhz=cn0_dbhz,
            lock_s=paths.lock_ns / SECOND_NS,
            slip=paths.lock_ns == 0,
            receiver=paths.receiver,
        )


def _seconds(time_ns: Ints) -> Floats:
    """Convert to GPS seconds, exactly on the whole second."""
    second, later_ns = np.divmod(time_ns, SECOND_NS)
    return second + later_ns / SECOND_NS


def _channel(paths: TruePaths, signal: Signal) -> Ints:
    return (paths.receiver * SAT_LIMIT + paths.sat) * len(Signal) + signal


def _above_mask(sat_m: Floats, places: Places, mask_deg: float) -> Bools:
    """Tell it by epoch, receiver and satellite, from positions of shape (epochs, 1, sats, 3)."""
    shape = (len(sat_m), -1, 1, 3)
    up = places.from_local(np.array([0.0, 0.0, 1.0])).reshape(shape)
    line_m = sat_m - places.ecef_m.reshape(shape)
    return dot(line_m, up) > np.sin(np.radians(mask_deg)) * norm(line_m)


def _line_of_flight(state: States, antenna: ReceiverStates) -> tuple[Floats, Floats]:
    """Return the line from the antenna to where the signal left, and how long after `state`."""
    line_m = state.position_m - antenna.ecef_m
    for _ in range(2):
        later_s = STATE_LEAD_S - (norm(line_m) + antenna.clock_m) / SPEED_OF_LIGHT_M_S
        sent_m = state.position_m + state.velocity_m_s * later_s[:, None]
        line_m = ephemeris.at_reception(sent_m, antenna.ecef_m) - antenna.ecef_m
    return line_m, later_s
