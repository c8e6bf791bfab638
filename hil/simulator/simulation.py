"""A scenario as blocks of records and correlator taps, with the truth beside them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from drivers.sbas.editor import FrameEditor
from drivers.sbas.l1 import decode_messages
from drivers.sbas.uplink import Broadcaster
from drivers.vendors.editing import MeasurementChanges
from firmware_specs import lnav
from firmware_specs.sbas.l5 import INDICES, Edition
from hil.simulator.faults.base import RangeFault, Stage
from hil.simulator.faults.signals import DeformationFault
from hil.simulator.injector import Injector
from hil.simulator.l5_broadcast import L5Broadcaster, L5Manner
from hil.simulator.scenario import L5Service, ScenarioFile
from hil.simulator.world import World, corrected_sats
from monitor.gnss.ephemeris import galileo_motion_rad_s
from monitor.gnss.geodesy import Places
from monitor.gnss.gpstime import DAY_S, SECOND_NS, WEEK_S
from monitor.gnss.records import (
    FRAME_RECEPTION_NS,
    Ephemerides,
    Epochs,
    Klobuchar,
    Measurements,
    Records,
    SbasFrames,
    Taps,
)
from monitor.gnss.signals import SAT_LIMIT, Signal, is_galileo, is_sbas
from monitor.gnss.table import Bools, Floats, Ints
from monitor.signal.deformation.peak import UNDEFORMED
from monitor.simulation.atmosphere import KLOBUCHAR_BETA, Sight
from monitor.simulation.ephemerides import almanac_of
from monitor.simulation.observation import ReceiverStates
from monitor.simulation.taps import TapModel, has_taps


def taps_of(
    rows: Measurements,
    multipath_m: Floats,
    model: TapModel,
    injector: Injector,
    sight_of: Callable[[Measurements], Sight],
) -> Taps:
    summed = has_taps(rows.sat, rows.signal) & (rows.time_ns % SECOND_NS == 0)
    rows = rows[summed]
    deformations, choice = [UNDEFORMED], np.zeros(len(rows), np.int64)
    for _, fault, at, rays in injector.struck(DeformationFault, rows, sight_of):
        own, (kinds, kind) = fault.reaches(rays), fault.deformations(rays)
        at = at[own]
        pairs, pair = np.unique(choice[at] * len(kinds) + kind[own], return_inverse=True)
        choice[at] = len(deformations) + pair
        deformations += [deformations[n // len(kinds)].then(kinds[n % len(kinds)]) for n in pairs]
    return model.taps(rows, multipath_m[summed], deformations, choice)


#: Blocks of about this many receiver-seconds are the fastest.
_BLOCK_EPOCHS = 3600
_EPHEMERIS_S = 3 * lnav.SUBFRAME_S
_ALMANAC_CYCLE_S = 25 * lnav.FRAME_S
#: All navigation data of a second is taken to arrive together.
_ARRIVAL_NS = FRAME_RECEPTION_NS - SECOND_NS


def by_system(sets: Ephemerides) -> dict[str, Any]:
    """Sort sets into the two tables of `Records`."""
    return {"ephemerides": sets[~is_galileo(sets.sat)], "galileo": sets[is_galileo(sets.sat)]}


def as_broadcast(sets: Ephemerides) -> Ephemerides:
    """A constellation holds Galileo's sets with the gravitational constant of GPS. Undo that."""
    other_rad_s = galileo_motion_rad_s(sets) * is_galileo(sets.sat)
    return sets.with_columns(delta_n_rad_s=sets.delta_n_rad_s - other_rad_s)


@dataclass(frozen=True, eq=False)
class Block:
    """Holds some whole seconds: all receivers' records, and the navigation data that any heard."""

    records: Records
    truth: ReceiverStates
    #: By receiver, and by row of the frames and of each system's ephemerides.
    hears_frame: Bools
    hears_set: Bools
    hears_galileo: Bools
    #: All that the GEOs sent, whether a receiver heard it or not.
    sent_frames: SbasFrames
    #: The almanac pages of these seconds. Only a format that has raw subframes carries them.
    almanac: Ephemerides
    #: The measurements that faults changed or took away, as they were before; and the changes.
    faulted: tuple[Measurements, MeasurementChanges]

    @cached_property
    def _rows_by_receiver(self) -> list[Ints]:
        return self._by_receiver(self.records.measurements.receiver)

    @cached_property
    def _taps_by_receiver(self) -> list[Ints]:
        return self._by_receiver(self.records.taps.receiver)

    def _by_receiver(self, receiver: Ints) -> list[Ints]:
        ends = np.cumsum(np.bincount(receiver, minlength=len(self.hears_frame)))
        return np.split(np.argsort(receiver, kind="stable"), ends[:-1])

    def of(self, receiver: int) -> Records:
        """Return what one receiver has."""
        whole = self.records
        return replace(
            whole,
            epochs=whole.epochs[whole.epochs.receiver == receiver],
            measurements=whole.measurements[self._rows_by_receiver[receiver]],
            taps=whole.taps[self._taps_by_receiver[receiver]],
            sbas_frames=whole.sbas_frames[self.hears_frame[receiver]],
            ephemerides=whole.ephemerides[self.hears_set[receiver]],
            galileo=whole.galileo[self.hears_galileo[receiver]],
        )


class Simulation:
    """Runs once. Raises `HilError` for a scenario that does not hold together."""

    def __init__(self, file: ScenarioFile) -> None:
        self.file, scenario = file, file.scenario
        self.world = world = World(file)
        self.receivers = [site.receiver for site in world.sites]
        sats, l5 = world.space.sats.tolist(), scenario.sbas.l5
        self.stage = stage = Stage(
            first_s=scenario.first_s,
            duration_s=scenario.duration_s,
            receivers=[receiver.name for receiver in self.receivers],
            measured_sats=sats,
            masked_sats=np.intersect1d(world.ground.sats, world.mask).tolist(),
            l5_sats=corrected_sats(l5, world.space.sats).tolist() if l5 else [],
            geos=[sat for sat in sats if is_sbas(sat)],
            grid_points=np.unique(world.ground.grid.point),
            randomness=world.randomness,
            sends_l5=l5 is not None,
            l5_edition=Edition[l5.edition.upper()] if l5 else Edition.ED259A,
            manner=world.manner,
            mask=world.mask,
        )
        self.injector = Injector(file, stage)
        self._taps = scenario.taps and TapModel(world.randomness, **dict(scenario.taps))
        style = world.manner.degradation_index, world.manner, world.mask, world.coverage.region
        self.broadcasters = [
            Broadcaster(geo, world.ground, stage.first_s, *style) for geo in stage.geos
        ]
        for broadcaster in self.broadcasters:
            self.injector.announce(broadcaster)
            for kind in (18, 26) if scenario.sbas.grid_again_s else ():
                broadcaster.request(stage.first_s + scenario.sbas.grid_again_s, kind)
        self._on_l5 = [
            L5Broadcaster(geo, world.ground, stage.first_s, self._l5_manner(geo, l5))
            for geo in stage.geos
            if l5
        ]
        self._masks = decode_messages(SbasFrames.join(each.masks() for each in self.broadcasters))

    def _l5_manner(self, geo: int, l5: L5Service) -> L5Manner:
        sats = [sat for sat in self.stage.l5_sats if sat == geo or not is_sbas(sat)]
        style = self.stage.l5_edition, l5.under_test, self.world.manner.provider
        manner = L5Manner(np.array(sats), l5.idle_slots, *style)
        if len(manner.slots) > INDICES:
            cause = f"the mask would have {len(manner.slots)} slots, and can have {INDICES}."
            raise self.file.error(("sbas", "l5", "idle_slots"), cause)
        return manner

    def blocks(self, block_s: int | None = None) -> Iterator[Block]:
        """Yield the blocks, whose length changes no result."""
        rate_hz = self.file.scenario.receiver.rate_hz
        block_s = block_s or max(_BLOCK_EPOCHS // len(self.receivers), 120) // rate_hz
        end_s = self.stage.first_s + self.stage.duration_s
        for first_s in range(self.stage.first_s, end_s, block_s):
            yield self._block(np.arange(first_s, min(first_s + block_s, end_s)))
        self.injector.finished = True

    def _block(self, second: Ints) -> Block:
        rows, multipath_m, truth = self.world.observer.observe(second)
        faulted = Measurements(), MeasurementChanges()
        if self.injector.has(RangeFault):
            changes = self.injector.changes(rows, partial(self._sight, truth))
            changed = (changes.code_m != 0) | (changes.carrier_m != 0) | changes.lost
            faulted = rows[changed], changes[changed]
            rows, multipath_m = changes.applied_to(rows), multipath_m[~changes.lost]
        on_l1 = rows[(rows.signal == Signal.L1C) & (rows.time_ns % SECOND_NS == 0)]
        lock_s = np.full((len(self.receivers), len(second), SAT_LIMIT), -1, np.float32)
        lock_s[on_l1.receiver, on_l1.time_ns // SECOND_NS - second[0], on_l1.sat] = on_l1.lock_s

        frames, sets = self._frames(second), self._ephemerides(second)
        hears_frame = lock_s[:, frames.known_ns // SECOND_NS - second[0], frames.geo] >= 0
        # A set takes three subframes, unless the satellite was tracked before the start.
        heard_s = sets.known_ns // SECOND_NS
        needed_s = np.minimum(_EPHEMERIS_S, heard_s - self.stage.first_s)
        hears_set = lock_s[:, heard_s - second[0], sets.sat] >= needed_s
        frame_heard, set_heard = (np.flatnonzero(x.any(axis=0)) for x in (hears_frame, hears_set))
        records = Records(
            epochs=Epochs(truth.time_ns, truth.receiver),
            measurements=rows,
            sbas_frames=frames[frame_heard],
            **by_system(sets[set_heard]),
            klobuchar=self._klobuchar(second),
        )
        if self._taps:
            taps = taps_of(
                rows, multipath_m, self._taps, self.injector, partial(self._sight, truth)
            )
            records = replace(records, taps=taps)
        hears_set, of_galileo = hears_set[:, set_heard], is_galileo(sets.sat[set_heard])
        hears = hears_frame[:, frame_heard], hears_set[:, ~of_galileo], hears_set[:, of_galileo]
        return Block(records, truth, *hears, frames, self._almanac(second), faulted)

    def _sight(self, truth: ReceiverStates, rows: Measurements) -> Sight:
        row = np.searchsorted(truth.time_ns, rows.time_ns) + rows.receiver
        states = self.world.space.states(rows.sat, *np.divmod(rows.time_ns, SECOND_NS))
        return Sight(Places.at(truth.ecef_m[row]), states)

    def _frames(self, second: Ints) -> SbasFrames:
        """Return the frames that end in these seconds."""
        count = int((second > self.stage.first_s).sum())
        frames = SbasFrames.join(each.frames(count) for each in self.broadcasters)
        editor = FrameEditor(frames[np.argsort(frames.time_ns, kind="stable")], self._masks)
        self.injector.edit(editor)
        sent_s = second[second > self.stage.first_s] - 1
        on_l5 = (self.injector.l5_frames(each, sent_s) for each in self._on_l5 if count)
        frames = SbasFrames.join([editor.frames[~editor.lost], *on_l5])
        return frames[np.argsort(frames.time_ns, kind="stable")]

    def _arrivals(self, second: Ints, period_s: int, into_s: int) -> tuple[Ints, Ints]:
        """Return when repeated data is sent and arrives. A hot start begins with it."""
        first = second == self.stage.first_s
        due = first | (second % period_s == into_s)
        sent_s = np.maximum(second - into_s, self.stage.first_s)
        return sent_s[due], (second * SECOND_NS + _ARRIVAL_NS * ~first)[due]

    def _ephemerides(self, second: Ints) -> Ephemerides:
        """Galileo's come as often as those of GPS, although F/NAV takes 50 s."""
        core = self.world.space.core
        sent_s, known_ns = self._arrivals(second, lnav.FRAME_S, _EPHEMERIS_S)
        row = core.row_on_air(np.tile(core.sats, len(sent_s)), sent_s.repeat(len(core.sats)))
        return as_broadcast(core.sets[row]).with_columns(known_ns=known_ns.repeat(len(core.sats)))

    def _almanac(self, second: Ints) -> Ephemerides:
        """Return each satellite's page once a cycle, from an almanac that is renewed daily."""
        gps, pages = self.world.space.gps, []
        ended = second[(second % lnav.SUBFRAME_S == 0) & (second > self.stage.first_s)]
        subframe = (ended - lnav.SUBFRAME_S) % WEEK_S % _ALMANAC_CYCLE_S // lnav.SUBFRAME_S
        sat = lnav.ALMANAC_SATS[subframe]
        ended, sat = ended[np.isin(sat, gps.sats)], sat[np.isin(sat, gps.sats)]
        for day in np.unique(ended // DAY_S).tolist():
            at, noon_s = ended // DAY_S == day, day * DAY_S + DAY_S // 2
            sets = gps.sets[gps.row_on_air(sat[at], np.full(at.sum(), noon_s))]
            known_ns = ended[at] * SECOND_NS + _ARRIVAL_NS
            pages.append(almanac_of(sets, noon_s).with_columns(known_ns=known_ns))
        return Ephemerides.join(pages)

    def _klobuchar(self, second: Ints) -> Klobuchar:
        _, known_ns = self._arrivals(second, _ALMANAC_CYCLE_S, 4 * lnav.SUBFRAME_S)
        terms = self.file.scenario.ionosphere.model_alpha, KLOBUCHAR_BETA
        alpha, beta = (np.tile(x, (len(known_ns), 1)) for x in terms)
        return Klobuchar(known_ns, known_ns, alpha, beta)
