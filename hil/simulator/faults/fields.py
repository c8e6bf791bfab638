"""Sets any field of any message, on L1 and on L5."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from construct import Construct
from pydantic import Field

from drivers.sbas.fields import field_names, l1_layouts, l5_layouts, with_fields
from drivers.sbas.schedule import MIXED_TYPE
from drivers.sbas.uplink import Broadcaster
from firmware_specs.sbas.frame import FRAME_BYTES
from hil.config.documents import Number, Satellites, Whole
from hil.simulator import l5_broadcast as sent
from hil.simulator.faults.base import Air, Fault, FrameFault, Objection, Stage, unknown_satellites
from hil.simulator.faults.l5 import L5Fault
from hil.simulator.l5_broadcast import FieldChange, L5Plan
from monitor.gnss.table import Ints

_FAST_TYPES = (2, 3, 4, 5, MIXED_TYPE)
_BY_SATELLITE = (0, *_FAST_TYPES, 6, 7, 25, 28, sent.CORRECTION, sent.CHANGES, *sent.DFREI_TYPES)


class _FieldValues(Fault):
    start_s: Whole = Field(default=0, ge=0)
    type: Whole = Field(ge=0, le=63)
    values: dict[str, bool | Number | list[Number]] = {}  # noqa: RUF012
    satellites: Satellites | None = None  # None: every entry
    #: Whether such a message goes at the start, ahead of its turn; and how often after that.
    at_once: bool = False
    every_s: Whole | None = Field(default=None, ge=2)

    def extra_s(self, stage: Stage) -> range:
        """Return the seconds since its start at which a message is sent for its sake."""
        span_s = self.duration_s or stage.duration_s - self.start_s
        return range(0, span_s, self.every_s) if self.every_s else range(self.at_once)

    def misfits(
        self, layouts: Sequence[Construct], stage: Stage, sats: Sequence[int]
    ) -> Iterator[Objection]:
        names = field_names(layouts)
        if not self.values and not self.extra_s(stage):
            yield "values", "name a field and its value, or give `at_once` or `every_s`."
        for name in sorted(self.values.keys() - set(names)):
            yield "values", f"MT{self.type} has no {name}. It has: {', '.join(names) or 'none'}."
        try:
            for layout in layouts:
                with_fields(np.zeros((1, FRAME_BYTES), np.uint8), layout, 0, self.values)
        except ValueError as error:
            yield "values", f"{error}."
        if self.satellites and self.type not in _BY_SATELLITE:
            yield "satellites", f"MT{self.type} has no entry for each satellite."
        yield from unknown_satellites("satellites", self.satellites or (), sats)


class MessageFields(_FieldValues, FrameFault):
    kind: Literal["fields"] = "fields"

    def announce(self, broadcaster: Broadcaster, start_s: int, stage: Stage) -> None:
        for since_s in self.extra_s(stage):
            broadcaster.request(start_s + since_s, self.type, self.satellites)

    def edit(self, air: Air) -> None:
        air.editor.set_fields(air.rows, self.type, self.values, self.satellites)

    def objections(self, stage: Stage) -> Iterator[Objection]:
        yield from super().objections(stage)
        layouts = l1_layouts(self.type)
        if self.type in (24, 25) and not stage.recorded:
            # A value need fit only the velocity code that is on the air.
            code = self.values.get("velocity_code", stage.manner.velocity_code)
            layouts = [*layouts[:-2], layouts[-2 if code else -1]]
        yield from self.misfits(layouts, stage, stage.masked_sats)
        if self.extra_s(stage) and (stage.recorded or self.type in _FAST_TYPES):
            key = "every_s" if self.every_s else "at_once"
            yield key, "the frames of a recording, and fast corrections, keep their turns."


class L5MessageFields(_FieldValues, L5Fault):
    kind: Literal["l5_fields"] = "l5_fields"

    def change(self, plan: L5Plan, since_s: Ints) -> None:
        rows = self.holds(since_s)
        if self.at_once or self.every_s:
            plan.type[rows & (since_s % self.every_s == 0 if self.every_s else since_s == 0)] = (
                self.type
            )
        plan.changes.append(FieldChange(rows, self.type, self.values, self.satellites))

    def objections(self, stage: Stage) -> Iterator[Objection]:
        yield from super().objections(stage)
        yield from self.misfits(l5_layouts(self.type, stage.l5_edition), stage, stage.l5_sats)
