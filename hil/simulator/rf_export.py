"""The files with which a lab's RF simulator plays a scenario, and the sheet that explains them."""

from collections.abc import Sequence

import numpy as np

from drivers.avionics.nmea import fix_sentences
from drivers.formats.rinex.writer import NavigationEncoder, geo_navigation, navigation_2
from drivers.formats.sbas_text import EmsEncoder
from drivers.formats.yuma import yuma_text
from hil.errors import HilError
from hil.output import csv_text
from hil.output.columns import OutputColumn
from hil.simulator.faults.base import RangeFault
from hil.simulator.faults.signals import DeformationFault
from hil.simulator.formats import RinexFiles
from hil.simulator.simulation import Block, Simulation, as_broadcast, by_system
from monitor.gnss import gpstime
from monitor.gnss.geodesy import Places
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.records import Band, Klobuchar, Records
from monitor.gnss.signals import SAT_NAMES, Signal
from monitor.gnss.table import Ints
from monitor.simulation.atmosphere import KLOBUCHAR_BETA
from monitor.simulation.ephemerides import almanac_of

_TRAJECTORY_HZ = 10
_GEO_RECORD_S = 240
_SHEET = """\
{title}

USE CABLES OR A SHIELDED ROOM. NEVER RADIATE THESE SIGNALS: an aircraft would believe them.

Load
  GPS orbits and clocks   gps.nav (RINEX 3) or gps-rinex2.nav. Take them as the true orbits and
                          clocks, and broadcast each set from its time of transmission.
                          gps.nav has those of Galileo too, if the scenario has any.
  GPS almanac             almanac.yuma
  GEO orbit               geo.nav (RINEX 3). Each GEO is at rest, and has no clock error.
{geos}
  SBAS messages           Send them bit for bit, in place of the simulator's own. A line's time is
                          one second after its first bit leaves. Where a line is missing, send
                          250 bits that fail their CRC.{l5}
  Trajectory              trajectory.csv (GPS time) or trajectory.nmea (UTC), at 10 Hz.
                          Heights are ellipsoidal, so the NMEA has a geoid height of zero.
  Range faults            range-faults.csv: metres to add to the code and carrier of each signal.
                          A positive offset lengthens the range; lost = 1 switches the signal off.
                          {faults}

Set
  Start                   {start} GPS time (week {week}, second {tow_s}); UTC is {leap_s} s behind
  Duration                {duration_s} s
  Signals                 {signals}, from {mask_deg:g} degrees of elevation
  Ionosphere              Klobuchar, both as the true delay and as broadcast:
                          alpha {alpha}
                          beta  {beta}
  Troposphere             The model of RTCA DO-229. Another standard model differs by decimetres.
  Switch off              Orbit and clock errors, code biases, multipath and antenna offsets.

Judge
  hil test SCENARIO --dut URL --pace listen    while the simulator plays
  hil test SCENARIO --dut unit.log             afterwards, from the device's log

{receiver}.obs and sbas.ems are what an ideal receiver would log; truth.* is for the bench.
"""


class RfFiles(RinexFiles):
    """Describes the files of one receiver, in a world that has `rf_simulator` set."""

    def __init__(self, simulation: Simulation, receivers: Sequence[int]) -> None:
        if len(receivers) > 1:
            raise HilError("An RF simulator feeds one antenna. Choose it with --receiver.")
        super().__init__(simulation, receivers)
        self._simulation, self._receiver, self._started = simulation, receivers[0], False
        self.names += [f"sbas-{geo}.ems" for geo in simulation.stage.geos]
        self.names += ["trajectory.csv", "trajectory.nmea", "range-faults.csv"]
        self._whole_files = self._written_once()
        self.names += [name for name in self._whole_files if name not in self.names]

    def contents(self, block: Block) -> list[bytes]:
        files = dict(zip(self.names, super().contents(block), strict=False))
        on_l1 = block.sent_frames[block.sent_frames.band == Band.L1]
        for geo in self._simulation.stage.geos:
            frames = on_l1[on_l1.geo == geo]
            text = EmsEncoder().encode(Records(sbas_frames=frames)) if len(frames) else b""
            files[f"sbas-{geo}.ems"] = text
        files["trajectory.csv"], files["trajectory.nmea"] = self._trajectory(block)
        files["range-faults.csv"] = self._offsets(block)
        files |= {name: b"" if self._started else data for name, data in self._whole_files.items()}
        self._started = True
        return [files[name] for name in self.names]

    def _table(self, time_ns: Ints, *columns: OutputColumn) -> bytes:
        week, tow_s = gpstime.week_tow(time_ns)
        since_s = gpstime.seconds(time_ns - self._simulation.stage.first_s * SECOND_NS)
        times = OutputColumn("time_s", since_s, 2), OutputColumn("gps_week", week)
        table = [*times, OutputColumn("tow_s", tow_s, 2), *columns]
        header = b"" if self._started else csv_text.header(table)
        return header + (b"".join(csv_text.rows(table)) if len(time_ns) else b"")

    def _trajectory(self, block: Block) -> tuple[bytes, bytes]:
        second = np.unique(block.truth.time_ns // SECOND_NS)[:, None]
        step = np.arange(_TRAJECTORY_HZ)
        time_ns = (second * SECOND_NS + step * (SECOND_NS // _TRAJECTORY_HZ)).ravel()
        time_s = (second + step / _TRAJECTORY_HZ).ravel()
        track = self._simulation.world.sites[self._receiver].track
        places = Places.at(track.ecef_m(time_s))
        velocity_m_s = places.to_local(track.velocity_m_s(time_s))
        table = self._table(
            time_ns,
            OutputColumn("lat_deg", places.lat_deg, 9),
            OutputColumn("lon_deg", places.lon_deg, 9),
            OutputColumn("height_m", places.height_m, 4),
            *(OutputColumn(f"{x}_m", places.ecef_m[:, i], 4) for i, x in enumerate("xyz")),
            *(
                OutputColumn(f"{axis}_m_s", velocity_m_s[:, i], 3)
                for i, axis in enumerate(("east", "north", "up"))
            ),
        )
        return table, b"".join(fix_sentences(time_ns, places, velocity_m_s))

    def _offsets(self, block: Block) -> bytes:
        rows, changes = block.faulted
        own = rows.receiver == self._receiver
        rows, changes = rows[own], changes[own]
        return self._table(
            rows.time_ns,
            OutputColumn("sat", rows.sat, labels=SAT_NAMES),
            OutputColumn("signal", rows.signal, labels=np.array([each.name for each in Signal])),
            OutputColumn("code_m", changes.code_m, 4),
            OutputColumn("carrier_m", changes.carrier_m, 4),
            OutputColumn("lost", changes.lost.astype(np.int64)),
        )

    def _written_once(self) -> dict[str, bytes]:
        world, stage = self._simulation.world, self._simulation.stage
        core, end_s = world.space.core, stage.first_s + stage.duration_s
        at_start = core.row_on_air(core.sats, np.full(len(core.sats), stage.first_s))
        later = np.flatnonzero((core.on_air_s > stage.first_s) & (core.on_air_s < end_s))
        sets = as_broadcast(core.sets).with_columns(known_ns=core.on_air_s * SECOND_NS)
        sets = sets[np.union1d(at_start, later)]
        sets = sets[np.argsort(sets.known_ns, kind="stable")]
        almanac = almanac_of(by_system(core.sets[at_start])["ephemerides"], stage.first_s)
        since_ns, alpha = sets.known_ns[:1], self._simulation.file.scenario.ionosphere.model_alpha
        terms = Klobuchar(since_ns, since_ns, alpha[None], np.array([KLOBUCHAR_BETA]))
        navigation = Records(**by_system(sets), klobuchar=terms)
        second = np.arange(stage.first_s, end_s + _GEO_RECORD_S, _GEO_RECORD_S)
        geos = np.tile(stage.geos, len(second))
        orbits = world.ground.geo_orbit(second.repeat(len(stage.geos)), geos)
        return {
            "gps.nav": NavigationEncoder(world.space.galileo is not None).encode(navigation),
            "gps-rinex2.nav": navigation_2(navigation),
            "almanac.yuma": yuma_text(almanac),
            "geo.nav": geo_navigation(geos, orbits),
            "what-to-load.txt": self._sheet(orbits.position_m[: len(stage.geos)]).encode(),
        }

    def _sheet(self, geos_m: np.ndarray) -> str:
        simulation = self._simulation
        scenario, stage = simulation.file.scenario, simulation.stage
        geos = [
            f"    PRN {geo}, sbas-{geo}.ems  longitude {simulation.world.space.geo_lon_deg[geo]:g},"
            f" ECEF {' '.join(f'{axis + 0:.2f}' for axis in position_m)} m"
            for geo, position_m in zip(stage.geos, geos_m, strict=True)
        ]
        faults = [each for each in scenario.faults if isinstance(each, RangeFault)]
        told = (
            ", ".join(f"{each.kind} from {each.start_s} s" for each in faults) or "There are none"
        )
        if any(isinstance(each, DeformationFault) for each in faults):
            told += ". Of a deformation it has the range error, and not the shape"
        week, tow_s = divmod(stage.first_s, gpstime.WEEK_S)
        return _SHEET.format(
            title=scenario.description or "A scenario of sbas-hil",
            geos="\n".join(geos),
            l5=" Those of L5 are in sbas-l5.txt." if stage.sends_l5 else "",
            faults=f"{told}.",
            start=scenario.start,
            week=week,
            tow_s=tow_s,
            leap_s=gpstime.leap_seconds(stage.first_s * SECOND_NS),
            duration_s=stage.duration_s,
            signals=", ".join(each.name for each in simulation.world.observer.signals),
            mask_deg=scenario.receiver.mask_deg,
            alpha=" ".join(f"{each:.4E}" for each in scenario.ionosphere.model_alpha),
            beta=" ".join(f"{each:.4E}" for each in KLOBUCHAR_BETA),
            receiver=stage.receivers[self._receiver],
        )
