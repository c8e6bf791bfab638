"""The reference's bounds, from the very bytes that the device was given."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path

from hil.bench.declared import Device
from hil.bench.user import DeclaredUser
from hil.errors import HilError
from hil.offline import diagnosis
from hil.offline.file_set import FileSet
from monitor.bench.bounds import Bound, Reference, Terms
from monitor.bench.plain_rule import PlainHearing, relaxed
from monitor.gpstime import LONG_AGO_NS, NEVER_NS
from monitor.receivers import Position, Receiver
from monitor.records import SERVICE_BANDS, Records
from monitor.sbas.indices import Mode
from monitor.sbas.messages import Messages


class Stimulus:
    """The decoded files. Without measurements they describe an ideal user at `position`."""

    def __init__(self, files: Sequence[Path], device: Device, position: Position | None) -> None:
        with closing(FileSet(files, band=SERVICE_BANDS[device.service])) as file_set:
            diagnosis.check(file_set, position is not None, device.geo)
            self._blocks: list[tuple[Records, int]] = list(file_set.blocks())
        sources, self._device = file_set.sources, device
        ideal = not any(source.epoch_buckets for source in sources)
        self._receiver = Receiver("reference", position if ideal else None, ideal)
        self._geos = [device.geo] if device.geo else sorted({g for s in sources for g in s.geos})
        if not self._geos:
            raise HilError("The reference's data holds no SBAS frames of the device's service.")
        runs = [self._run(geo, Mode.PA, unbroken=False) for geo in self._geos]
        self._strict = [bound for bound, _ in runs]
        self._floors: dict[Mode, list[Bound]] = {}
        #: What all the GEOs sent.
        self.messages = runs[0][1]
        self.epoch_ns = self._strict[0].epoch_ns

    def _run(self, geo: int, mode: Mode, unbroken: bool) -> tuple[Bound, Messages]:
        hear = PlainHearing().hear if unbroken else None
        user = DeclaredUser(self._device, self._receiver, mode.name.lower(), geo, hear)
        parts = [
            (results.epochs, Terms.of(results.satellites), results.messages)
            for results in (user.advance(*block) for block in self._blocks)
        ]
        epochs, terms, messages = (each[0].join(each) for each in zip(*parts, strict=True))
        if not len(epochs):
            raise HilError("The reference's data holds no epochs.")
        if unbroken:
            terms = relaxed(terms, self.messages.of_geo(geo, LONG_AGO_NS, NEVER_NS), mode)
        return Bound(epochs.time_ns, terms, mode), messages

    def reference(self, modes: Iterable[Mode]) -> Reference:
        for mode in set(modes) - self._floors.keys():
            self._floors[mode] = [self._run(geo, mode, unbroken=True)[0] for geo in self._geos]
        return Reference(self._strict, dict(self._floors))
