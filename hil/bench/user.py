"""Runs the engine for the bench's reference and for the reference device alike."""

from collections.abc import Sequence
from contextlib import closing
from functools import cached_property
from pathlib import Path

from hil.config.device import Device
from hil.errors import HilError
from hil.replays import diagnosis
from hil.replays.file_set import FileSet
from hil.run.pipeline import MessageFilter, Pipeline
from monitor.conformance.bounds import Hearer, PlainRuleLink, Reference
from monitor.engine import Engine
from monitor.gnss.records import Klobuchar, Position, Receiver, Records
from monitor.gnss.signals import GALILEO_SATS, sat_name
from monitor.monitors.fde import FdeMonitor
from monitor.results import Results
from monitor.sbas.messages import Messages
from monitor.sbas.services import SERVICES
from monitor.settings import AircraftSettings, EngineSettings, UserSettings


class DeclaredUser(Pipeline):
    """A user with the declared noise model, mask and GEO ranging.

    Our model of a smoothing filter's start is our own, so it is left out.
    """

    def __init__(
        self,
        device: Device,
        receiver: Receiver,
        mode: str,
        geo: int | None,
        hear: MessageFilter | None,
        cautious: bool = True,
        fde: str = "off",
    ) -> None:
        """`fde` is the setting `fde.levels`. No other monitor runs."""
        user = device.model_dump(include={"geo_ranging"})
        user |= {"mode": mode, "smoothing_startup": "ignore", "service": device.service}
        user["exclude"] = [] if device.galileo else list(map(sat_name, GALILEO_SATS))
        sbas = device.model_dump(include={"mt0", "l5_edition"})
        dual = {"levels": "off", "airborne_model": device.airborne_model}
        rules = (UserSettings if cautious else AircraftSettings).model_validate(user)
        # A device may declare values of these that our own user does not offer.
        wider = device.model_dump(include={"airborne_noise", "elevation_mask_deg"})
        rules = rules.model_copy(update=wider)
        sections = {"sbas": sbas, "user": rules, "dual": dual, "raim": {"residual": False}}
        sections["fde"] = {"levels": fde}
        settings = EngineSettings.model_validate(sections)
        super().__init__(settings, Engine(settings, [receiver], geo, monitors=[FdeMonitor]), hear)


class Stimulus:
    """Holds the decoded files. Without measurements they describe an ideal user at `position`."""

    def __init__(self, files: Sequence[Path], device: Device, position: Position | None) -> None:
        with closing(FileSet(files, band=SERVICES[device.service].band)) as file_set:
            diagnosis.check(file_set, position is not None, device.geo)
            self.blocks: list[tuple[Records, int]] = list(file_set.blocks())
        sources, self.device = file_set.sources, device
        ideal = not any(source.epoch_buckets for source in sources)
        self.receiver = Receiver("reference", position if ideal else None, ideal)
        self.geos = [device.geo] if device.geo else sorted({g for s in sources for g in s.geos})
        if not self.geos:
            raise HilError("The reference's data holds no SBAS frames of the device's service.")

    def _run(self, hearer: Hearer) -> Results:
        geo, mode, plain, deaf_to = hearer
        hearing = PlainRuleLink()

        def hear(messages: Messages, until_ns: int) -> Messages:
            messages = messages.with_tables({n: getattr(messages, n)[:0] for n in deaf_to})
            return hearing.hear(messages, until_ns) if plain else messages

        user = DeclaredUser(self.device, self.receiver, mode.name.lower(), geo, hear, not plain)
        results = Results.join(user.advance(*block) for block in self.blocks)
        if not len(results.epochs):
            raise HilError("The reference's data holds no epochs.")
        return results

    @cached_property
    def reference(self) -> Reference:
        models = Klobuchar.join(records.klobuchar for records, _ in self.blocks)
        return Reference(self.geos, self._run, models.known_ns)
