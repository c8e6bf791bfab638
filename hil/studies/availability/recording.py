"""A configuration with a recording: the files of a replay, read as `hil replay` reads them."""

import copy
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from drivers.sbas import messages_for
from hil.errors import HilError
from hil.offline import diagnosis
from hil.offline.archive import Archive
from hil.output.counts import remarks
from hil.output.wording import TEST_MODE
from hil.settings import week_of_date
from hil.studies.availability.configurations import Chosen
from monitor import gpstime
from monitor.geodesy import Places
from monitor.intake import Intake
from monitor.receivers import Position
from monitor.records import SERVICE_BANDS, Records
from monitor.sbas import igp
from monitor.sbas.messages import Messages
from monitor.table import Ints
from monitor.volume import area
from monitor.volume.outcome import Outcomes, in_blocks
from monitor.volume.recorded import RecordedUsers

_WORLD_DEG = (-90.0, 90.0), (-180.0, 180.0)
_EXPERIMENTAL = (
    "Experimental: L1 corrections leave the bias between a satellite's L1 and L5 signals in."
)


class _Span(NamedTuple):
    users: RecordedUsers

    def outcomes(self, time_ns: Ints, places: Places) -> Outcomes:
        return Outcomes.join(
            self.users.outcomes(time_ns[epochs], places[users])
            for epochs, users in in_blocks(len(time_ns), len(places))
        )


def open_archive(chosen: Chosen) -> Archive:
    values = chosen.values
    files = [chosen.file("recording", name) for name in values.recording or ()]
    week = week_of_date(values.date.date()) if values.date else None
    try:
        return Archive(files, week, band=SERVICE_BANDS[values.user.service])
    except HilError as error:
        raise chosen.error(str(error), "recording") from None


class Recording:
    def __init__(self, chosen: Chosen, archive: Archive) -> None:
        self.chosen, self._archive = chosen, archive
        self.stations = dict[str, Position]()
        self.inputs = [source.summary() for source in archive.sources]
        files = [source.file for source in archive.sources]
        self.warnings = [line for file in files for line in remarks(file.name, file.tally)]
        try:
            self.warnings += diagnosis.check(archive, has_position=True, geo=None)
        except HilError as error:
            raise chosen.error(str(error).replace("--date", "`date`"), "recording") from None
        self._frames = Counter[int]()
        self._heard_ns: dict[int, tuple[int, int]] = {}
        self._points: dict[int, set[int]] = {}
        for _, messages, _ in self._blocks():
            self._survey(messages)
        self.geo = self._chosen_geo()
        self.first_ns, self.last_ns = self._heard_ns[self.geo]
        self.warnings += [TEST_MODE] * (chosen.values.sbas.mt0 == "as-mt2")
        self.warnings += [_EXPERIMENTAL] * (chosen.dual and chosen.values.user.service == "l1")

    def _blocks(self) -> Iterator[tuple[Records, Messages, int]]:
        intake, settings = Intake(), self.chosen.settings
        for records, until_ns in self._archive.blocks():
            admitted = intake.admit(records, until_ns)
            yield admitted, messages_for(settings, admitted.sbas_frames), intake.closed_ns

    def _survey(self, messages: Messages) -> None:
        frames = messages.receptions
        self._frames.update(frames.geo.tolist())
        for geo in np.unique(frames.geo).tolist():
            known_ns = frames.known_ns[frames.geo == geo]
            first_ns = self._heard_ns.get(geo, (int(known_ns[0]),))[0]
            self._heard_ns[geo] = first_ns, int(known_ns[-1])
            masks = messages.igp_masks[messages.igp_masks.geo == geo]
            points = igp.BAND_POINT[masks.band[:, None], masks.members]
            self._points.setdefault(geo, set()).update(points[points != igp.NO_POINT].tolist())

    def _chosen_geo(self) -> int:
        heard, wanted = sorted(self._frames), self.chosen.values.geo
        if not heard:
            raise self.chosen.error("the files hold no SBAS frames.", "recording")
        named = ", ".join(map(str, heard))
        if wanted and wanted not in heard:
            raise self.chosen.error(f"the files have only the frames of GEO {named}.", "geo")
        geo = wanted or max(heard, key=self._frames.__getitem__)
        if len(heard) > 1 and not wanted:
            self.warnings.append(f"Of GEOs {named}, {geo} is mapped. `geo` chooses another.")
        return geo

    def usual_area_deg(self) -> tuple[tuple[float, float], tuple[float, float]]:
        points = self._points[self.geo]
        return area.surroundings(*igp.position_deg(list(points)), 0) if points else _WORLD_DEG

    def check(self, time_ns: Ints) -> None:
        outside = int(((time_ns < self.first_ns) | (time_ns > self.last_ns)).sum())
        span = " to ".join(map(gpstime.describe, (self.first_ns, self.last_ns)))
        if outside == len(time_ns):
            cause = f"it runs from {span}, GPS time, and none of the study's epochs lies in that."
            raise self.chosen.error(cause, "recording")
        if outside:
            self.warnings.append(
                f"{outside} of {len(time_ns)} epochs lie outside the recording ({span}). "
                "Where no message is live, they count as unavailable."
            )

    def spans(self, time_ns: Ints) -> Iterator[tuple[_Span, Ints]]:
        chosen, done = self.chosen, 0
        users = RecordedUsers(chosen.settings, self.geo, chosen.dual, chosen.values.levels)
        for records, messages, until_ns in self._blocks():
            users.receive(records, messages)
            if (due := int(np.searchsorted(time_ns, until_ns, side="right"))) > done:
                yield _Span(copy.deepcopy(users)), time_ns[done:due]
            if (done := due) == len(time_ns):
                return
            users.forget_before(until_ns)
        yield _Span(users), time_ns[done:]

    def facts(self) -> dict[str, Any]:
        return {
            "source": "recording",
            "stand_ins": [],
            "geos": [self.geo],
            "frames": self._frames[self.geo],
        }
