"""Every kind of fault. A new one is a class in one of these modules, and a name in this list."""

from typing import Annotated

from pydantic import Field

from hil.simulator.faults import content, deformations, frames, l5, link, ranges

AnyFault = Annotated[
    ranges.ClockStep
    | ranges.ClockRamp
    | ranges.EphemerisError
    | ranges.CodeCarrierDivergence
    | ranges.CoherentBias
    | ranges.IonosphericFront
    | ranges.StationFault
    | ranges.CycleSlip
    | ranges.Outage
    | deformations.ThreatA
    | deformations.ThreatB
    | deformations.ThreatC
    | deformations.Reflection
    | frames.Udrei
    | frames.Givei
    | frames.Mt0
    | frames.Mt28Changed
    | frames.Mt28Withheld
    | frames.MessagesLost
    | frames.BitErrors
    | frames.IodMismatch
    | content.MessagesNulled
    | content.Mt24
    | content.Mt10Changed
    | content.Mt27
    | content.IodChange
    | l5.Dfrei
    | l5.DfreiRaised
    | l5.L5Mt0
    | l5.L5Withheld
    | l5.L5MessagesLost
    | l5.L5IodMismatch
    | link.Garbage
    | link.Delay
    | link.Disconnection,
    Field(discriminator="kind"),
]
