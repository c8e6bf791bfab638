"""Faults on the L5 broadcast. They leave the L1 broadcast as it is."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from drivers.sbas.schedule import ALERT_COPIES
from hil.config.documents import Geo, Satellites, Whole
from hil.simulator import l5_broadcast as sent
from hil.simulator.faults.base import Fault, Objection, Stage, unknown_satellites
from hil.simulator.faults.broadcast import Index, Types
from hil.simulator.l5_broadcast import L5Plan
from monitor.gnss.table import Bools, Ints
from monitor.sbas.l5.messages import DFREI_LIMITS


class L5Fault(Fault):
    """Acts on the L5 frames whose first bit leaves the GEO in its time."""

    geo: Geo | None = None  # None: all

    def change(self, plan: L5Plan, since_s: Ints) -> None:
        raise NotImplementedError

    def objections(self, stage: Stage) -> Iterator[Objection]:
        yield from super().objections(stage)
        if not stage.sends_l5:
            yield "kind", "it changes the simulated L5 broadcast, which needs `sbas: {l5: true}`."
        yield from unknown_satellites("geo", [self.geo] if self.geo else [], stage.geos)


class _OnL5Satellites(L5Fault):
    satellites: Satellites | None = None  # None: all

    def cells(self, plan: L5Plan, rows: Bools) -> Bools:
        """Mark its targets, by second and satellite."""
        return rows[:, None] & np.isin(plan.sats, self.satellites or plan.sats)

    def corrections(self, plan: L5Plan) -> Bools:
        return (plan.type == sent.CORRECTION) & np.isin(plan.sat, self.satellites or plan.sats)

    def objections(self, stage: Stage) -> Iterator[Objection]:
        yield from super().objections(stage)
        yield from unknown_satellites("satellites", self.satellites or (), stage.l5_sats)


class Dfrei(_OnL5Satellites):
    kind: Literal["dfrei"] = "dfrei"
    satellites: Satellites
    dfrei: Index
    alert: Literal["mt35", "mt34", "none"] = "mt35"

    def change(self, plan: L5Plan, since_s: Ints) -> None:
        cells = self.cells(plan, self.holds(since_s))
        plan.dfrei[cells], plan.changed[cells] = self.dfrei, True
        if self.alert != "none":
            kinds = [sent.CHANGES] if self.alert == "mt34" else plan.types_with(self.satellites)
            due = self.holds(since_s) & (since_s < ALERT_COPIES * len(kinds))
            plan.type[due] = np.take(kinds, since_s[due], mode="wrap")

    def objections(self, stage: Stage) -> Iterator[Objection]:
        yield from super().objections(stage)
        if self.alert != "none" and (self.duration_s or ALERT_COPIES) < ALERT_COPIES:
            yield "duration_s", f"an alert takes {ALERT_COPIES} s. Lengthen it, or set alert: none."


class DfreiRaised(_OnL5Satellites):
    """MT34 with DFRECI 2 takes the place of MT35. The satellites' MT32s would end the raise."""

    kind: Literal["dfrei_raised"] = "dfrei_raised"

    def change(self, plan: L5Plan, since_s: Ints) -> None:
        rows = self.holds(since_s)
        plan.raised |= self.cells(plan, rows)
        plan.type[rows & self.corrections(plan)] = sent.NULL
        plan.type[rows & (np.isin(plan.type, sent.DFREI_TYPES) | (since_s < ALERT_COPIES))] = (
            sent.CHANGES
        )


class L5Mt0(L5Fault):
    """Sends an alarm four times and then every six seconds."""

    kind: Literal["l5_mt0"] = "l5_mt0"

    def change(self, plan: L5Plan, since_s: Ints) -> None:
        due = (since_s < ALERT_COPIES) | (since_s % DFREI_LIMITS.update_s == 0)
        plan.type[self.holds(since_s) & due] = 0


class L5Withheld(_OnL5Satellites):
    """Null messages take the place of some types, so that their data times out."""

    kind: Literal["l5_withheld"] = "l5_withheld"
    types: Types

    def change(self, plan: L5Plan, since_s: Ints) -> None:
        picked = np.isin(plan.type, self.types)
        picked &= (plan.type != sent.CORRECTION) | self.corrections(plan)
        plan.type[self.holds(since_s) & picked] = sent.NULL

    def objections(self, stage: Stage) -> Iterator[Objection]:
        yield from super().objections(stage)
        if self.satellites and sent.CORRECTION not in self.types:
            yield "satellites", "only type 32 belongs to one satellite."


class L5MessagesLost(L5Fault):
    kind: Literal["l5_messages_lost"] = "l5_messages_lost"
    duration_s: Whole = Field(gt=0)  # so many frames in a row

    def change(self, plan: L5Plan, since_s: Ints) -> None:
        plan.lost |= self.holds(since_s)


class L5IodMismatch(_OnL5Satellites):
    """Integrity messages name a mask, or corrections an ephemeris, that was never sent."""

    kind: Literal["l5_iod_mismatch"] = "l5_iod_mismatch"
    iod: Literal["iodm", "iodn"]

    def change(self, plan: L5Plan, since_s: Ints) -> None:
        if self.iod == "iodm":
            plan.iodm[self.holds(since_s)] = 1
        else:
            plan.other_iodn |= self.holds(since_s) & self.corrections(plan)

    def objections(self, stage: Stage) -> Iterator[Objection]:
        yield from super().objections(stage)
        if self.satellites and self.iod == "iodm":
            yield "satellites", "IODM belongs to a whole message, not to a satellite."
