"""Finds the built-in scenarios, and turns a scenario into the bytes that a device is given."""

import difflib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drivers.decoder import InputError
from hil.errors import HilError
from hil.simulator.faults.base import FrameFault, LinkFault
from hil.simulator.faults.l5 import L5Fault
from hil.simulator.formats import Streams, format_named
from hil.simulator.planning import load_planned
from hil.simulator.player import Piece
from hil.simulator.scenario import ScenarioFile
from hil.simulator.simulation import Simulation
from hil.simulator.splice import Splice
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.records import Band
from monitor.sbas.services import SERVICES

SUITE = Path(__file__).with_name("suite")
_FOLDERS = {"l1": SUITE, **{name: SUITE / name for name in ("dfmc", "fde", "session")}}


def suite_names(service: str = "l1") -> list[str]:
    return sorted(path.stem for path in _FOLDERS[service].glob("*.yaml"))


def scenario_paths(
    names: Iterable[str], service: str = "l1", fde: bool = False, galileo: bool = True
) -> list[Path]:
    """Resolves files, built-in names, `fde`, and `all`, which is the suite of a service.

    With `fde`, that of L1 has the scenarios without SBAS too. Without `galileo`, that of L5 lacks
    those that try Galileo.
    """
    paths = list[Path]()
    known = {n: at / f"{n}.yaml" for each, at in _FOLDERS.items() for n in suite_names(each)}
    suite = [name for name in suite_names(service) if galileo or "galileo" not in name]
    groups = {"all": suite, "fde": suite_names("fde")}
    groups["all"] += groups["fde"] if fde and service == "l1" else []
    for name in names:
        if Path(name).is_file():
            paths.append(Path(name))
        elif name in groups or name in known:
            paths += [known[each] for each in groups.get(name, [name])]
        else:
            own = difflib.get_close_matches(name.lower(), suite_names(service), 1)
            close = own or difflib.get_close_matches(name.lower(), known, 1)
            hint = f"Did you mean {close[0]}?" if close else "`hil test --list` shows them."
            raise HilError(f"{name}: no such file, and no built-in scenario. {hint}")
    return list(dict.fromkeys(paths))


def names_of(paths: Sequence[Path]) -> list[str]:
    """Returns the scenarios' names, which also name their folders."""
    names = [path.stem for path in paths]
    for name in names:
        if names.count(name) > 1:
            raise HilError(f"Two scenarios are named {name}. Rename one, or run them apart.")
    return names


def load_test(path: Path, pairs: Sequence[str] = ()) -> ScenarioFile:
    file = load_planned(path, pairs)
    if file.scenario.network:
        raise file.error(("network",), "a device has one antenna. Give `antenna` or `approach`.")
    for index, fault in enumerate(file.scenario.faults):
        if isinstance(fault, LinkFault):
            cause = "the reference could not tell what the device has heard over a faulty link."
            raise file.error(("faults", index, "kind"), cause)
    return file


def refuse_other_service(file: ScenarioFile, service: str) -> None:
    """Refuses faults on a broadcast that the device does not follow, which it would always pass."""
    scenario, on_l5 = file.scenario, SERVICES[service].band is Band.L5
    if on_l5 and scenario.base is None and not scenario.sbas.l5:
        raise file.error(("sbas",), "a device with `service: dfmc` needs `sbas: {l5: true}`.")
    for index, fault in enumerate(scenario.faults):
        if isinstance(fault, FrameFault if on_l5 else L5Fault):
            cause = f"the device does not follow that band. It has device.service={service}."
            raise file.error(("faults", index, "kind"), cause)


class Staged(NamedTuple):
    pieces: list[tuple[int, bytes]]
    #: What the record of the test keeps of the scenario.
    facts: dict[str, Any]


def staged(file: ScenarioFile, form: str) -> Staged:
    """Encodes the stimulus. A scenario with a `base` keeps the recording's format."""
    scenario, facts = file.scenario, dict[str, Any]()
    pieces: Iterable[Piece]
    try:
        if scenario.base is not None:
            splice = Splice(file)
            injector, facts["position"] = splice.injector, splice.receiver.position
            injector.refuse_unfit(splice.carrier)
            pieces = list(splice.pieces(at_once=False))
        else:
            simulation = Simulation(file)
            injector, blocks = simulation.injector, list(simulation.blocks())
            injector.refuse_unfit(format_named(form).carrier)
            streams = Streams(simulation, format_named(form), [0])
            pieces = [piece for block in blocks for piece in streams.pieces(block)[0]]
            # Epochs between whole seconds need the truth of the second after them.
            count = scenario.duration_s + (scenario.receiver.rate_hz > 1)
            track_m = simulation.world.sites[0].track.ecef_m(scenario.first_s + np.arange(count))
            facts["track_m"] = track_m.round(3).tolist()
    except InputError as error:
        raise HilError(str(error)) from None
    for line in injector.idle():
        raise HilError(line)
    stage = injector.stage
    facts["first_ns"] = stage.first_s * SECOND_NS
    facts["faults"] = [
        (
            each.kind,
            each.start_s,
            each.start_s + each.duration_s if each.duration_s else stage.duration_s,
        )
        for each in injector.faults
    ]
    return Staged([(time_ns, data) for time_ns, data in pieces if data], facts)
