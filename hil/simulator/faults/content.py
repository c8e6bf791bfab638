"""Faults that give the broadcast other messages, or other values in them."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from construct import Construct
from pydantic import Field

from drivers import sbas_l1_writer as writer
from firmware_specs.bitfields import bit_fields, pack, unpack
from firmware_specs.sbas import l1
from firmware_specs.sbas.frame import DATA_START_BIT, sealed
from hil.simulator.broadcast import DEGRADATION
from hil.simulator.faults.base import Air, FrameFault, Objection, Stage
from hil.simulator.faults.frames import Index, Types
from hil.simulator.values import Latitude, Number, Whole
from monitor.table import Bools

_FAST_TYPES = (2, 3, 4, 5)
_ISSUES = 4
_MIXED_SLOTS = 6
_SECOND_HALF_BIT = DATA_START_BIT + l1.LONG_TERM_HALF_BITS
_RegionLongitude = Annotated[Number, Field(ge=-180, le=180)]


def _of_types(air: Air, *types: int) -> Bools:
    return air.rows & np.isin(air.editor.types, types)


def _put(air: Air, rows: Bools, kind: int, layout: Construct, fields: dict[str, Any]) -> None:
    air.editor.frames.bits[rows] = writer.written(kind, air.editor.second[rows], layout, fields)


def _zeros(layout: Construct) -> dict[str, Any]:
    return {field.name: field.offset for field in bit_fields(layout)}


class _OfSimulations(FrameFault):
    def objections(self, stage: Stage) -> Iterator[Objection]:
        yield from super().objections(stage)
        if stage.recorded:
            yield "kind", "it rests on the simulator's own messages, so it needs no `base`."


class MessagesNulled(FrameFault):
    """Null messages take their place, so data ages while the link stays whole."""

    kind: Literal["messages_nulled"] = "messages_nulled"
    types: Types

    def edit(self, air: Air) -> None:
        air.editor.put_blank(_of_types(air, *self.types), writer.NULL_TYPE)


class Mt24(FrameFault):
    """Fast corrections go as type 24: the first six of each block, and no long-term ones."""

    kind: Literal["mt24"] = "mt24"

    def edit(self, air: Air) -> None:
        rows = _of_types(air, *_FAST_TYPES)
        fields = unpack(l1.FAST, air.editor.frames.bits[rows], DATA_START_BIT)
        fields |= {name: fields[name][:, :_MIXED_SLOTS] for name in ("prc_m", "udrei")}
        _put(air, rows, 24, l1.MIXED_FAST, fields | {"block": air.editor.types[rows] - 2})


class Mt10Changed(_OfSimulations):
    """Its first frame becomes a type 10 too."""

    kind: Literal["mt10_changed"] = "mt10_changed"
    values: dict[str, Number] = Field(min_length=1)

    def edit(self, air: Air) -> None:
        rows = _of_types(air, 10) | air.rows & (air.since_s == 0)
        _put(air, rows, 10, l1.DEGRADATION, DEGRADATION | self.values)

    def objections(self, stage: Stage) -> Iterator[Objection]:
        yield from super().objections(stage)
        for name in self.values.keys() - DEGRADATION.keys():
            yield "values", f"MT10 has no {name}. It has: {', '.join(DEGRADATION)}."
        try:
            writer.written(10, np.zeros(1, np.int64), l1.DEGRADATION, DEGRADATION | self.values)
        except ValueError as error:
            yield "values", f"{error}."


class Mt27(FrameFault):
    """One rectangular service region, in its first frame and in place of each type 28."""

    kind: Literal["mt27"] = "mt27"
    iods: Whole = Field(default=0, ge=0, le=7)
    inside_index: Index = 0
    outside_index: Index = 15
    south_deg: Latitude
    north_deg: Latitude
    west_deg: _RegionLongitude
    east_deg: _RegionLongitude

    def edit(self, air: Air) -> None:
        corners_deg = self.south_deg, self.west_deg, self.north_deg, self.east_deg
        fields = _zeros(l1.SERVICE_REGIONS) | {"region_count": 1, "regions.rectangle": True}
        fields |= self.model_dump(include={"iods", "inside_index", "outside_index"})
        for name, value in zip(("lat1", "lon1", "lat2", "lon2"), corners_deg, strict=True):
            fields[f"regions.{name}_deg"] = value
        rows = _of_types(air, 27, 28) | air.rows & (air.since_s == 0)
        _put(air, rows, 27, l1.SERVICE_REGIONS, fields)


class IodChange(_OfSimulations):
    """The masks are issued anew, with the same members, and their data follows."""

    kind: Literal["iod_change"] = "iod_change"
    iod: Literal["iodp", "iodi"]
    #: Fast corrections keep the old IODP for this long, while the slow data comes round.
    fast_after_s: Whole = Field(default=120, ge=0)

    def edit(self, air: Air) -> None:
        if self.iod == "iodi":
            self._advance(air, _of_types(air, 18), l1.IGP_MASK)
            self._advance(air, _of_types(air, 26), l1.IONO_DELAYS)
            return
        first, editor = air.rows & (air.since_s == 0), air.editor
        sats = np.array(air.stage.masked_sats)
        editor.frames.bits[first] = writer.prn_mask(editor.second[first], 0, sats)
        for kind in (1, 7, 28):
            self._advance(air, _of_types(air, kind), l1.BODIES[kind])
        for half_bit in (DATA_START_BIT, _SECOND_HALF_BIT):
            start = half_bit + l1.VELOCITY_CODE.sizeof()
            self._advance(air, _of_types(air, 25), l1.LONG_TERM_WITH_RATES, start)
        late = air.since_s >= self.fast_after_s
        self._advance(air, _of_types(air, *_FAST_TYPES) & late, l1.FAST)

    def _advance(
        self, air: Air, rows: Bools, layout: Construct, start: int = DATA_START_BIT
    ) -> None:
        bits = air.editor.frames.bits[rows]
        fields = unpack(layout, bits, start)
        pack(layout, fields | {self.iod: (fields[self.iod] + 1) % _ISSUES}, bits, start)
        air.editor.frames.bits[rows] = sealed(bits)
