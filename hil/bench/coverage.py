"""Tells which field values, table entries and rules a campaign exercised, and which it did not.

A value counts if it was sent before the device's last level. An index of a satellite's bound, and
a rule, count if they applied to a satellite in view while the device owed service.
"""

from collections import defaultdict
from collections.abc import Iterator, Set
from typing import NamedTuple

import numpy as np
from construct import Construct

from firmware_specs.bitfields import BitField, bit_fields, unpack
from firmware_specs.bytefields import Octets
from firmware_specs.sbas import l1, l5
from firmware_specs.sbas.frame import DATA_START_BIT, l1_message_type
from hil.bench.user import Stimulus
from monitor.conformance.trial import Trial
from monitor.gnss.records import SbasFrames
from monitor.gnss.table import Array, Bools
from monitor.reasons import Reason
from monitor.sbas.indices import Mode
from monitor.sbas.services import SERVICES

FIELDS, TABLES, RULES = "Field values", "Table entries", "Rules"


class CoverageItem(NamedTuple):
    group: str
    subject: str
    case: str


Coverage = frozenset[CoverageItem]


class MessagePart(NamedTuple):
    """Describes the place of one layout in the frames of one type."""

    name: str
    type: int
    layout: Construct
    start: int
    #: Half of a long-term message has this layout only under this velocity code.
    velocity_code: int | None = None

    def held_by(self, bits: Octets, types: Array) -> Bools:
        held = types == self.type
        if self.velocity_code is not None:
            before = self.start - l1.VELOCITY_CODE.sizeof()
            held &= unpack(l1.VELOCITY_CODE, bits, before)["velocity_code"] == self.velocity_code
        return held


def message_parts(service: str, edition: l5.Edition = l5.Edition.ED259A) -> list[MessagePart]:
    """Lists the layouts of a service. The two halves of MT25 share their names."""
    if service != "l1":
        bodies = l5.BODIES[edition].items()
        return [MessagePart(f"MT{kind}", kind, body, l5.DATA_START_BIT) for kind, body in bodies]
    bodies = (l1.BODIES | {24: l1.MIXED_FAST}).items()
    plain = [(kind, body) for kind, body in bodies if kind not in (0, 25) and body is not l1.OPAQUE]
    parts = [MessagePart(f"MT{kind}", kind, body, DATA_START_BIT) for kind, body in plain]
    for kind, half in ((24, 1), (25, 0), (25, 1)):
        start = DATA_START_BIT + half * l1.LONG_TERM_HALF_BITS
        parts.append(MessagePart(f"MT{kind}", kind, l1.VELOCITY_CODE, start))
        start += l1.VELOCITY_CODE.sizeof()
        for code, layout in enumerate((l1.LONG_TERM_WITHOUT_RATES, l1.LONG_TERM_WITH_RATES)):
            parts.append(MessagePart(f"MT{kind} code {code}", kind, layout, start, code))
    return sorted(parts, key=lambda part: part.type)


def message_types(service: str, bits: Octets) -> Array:
    return l1_message_type(bits) if service == "l1" else l5.message_type(bits)


def subject_of(part: MessagePart, field: BitField) -> str:
    return f"{part.name} {field.name.rpartition('.')[2]}"


def _cases(field: BitField, values: Array) -> dict[str, bool]:
    """These are the values without which a field could be ignored, or lose its sign or top bit."""
    counts = np.rint((values - field.offset) / field.lsb)
    if field.signed:
        return {"positive": (counts > 0).any(), "negative": (counts < 0).any()}
    if field.bits == 1:
        return {"clear": (counts == 0).any(), "set": (counts == 1).any()}
    return {"non-zero": counts.any(), "top bit": (counts >= 1 << field.bits - 1).any()}


#: These fields are indices into a table of the standard.
_INDICES = {"MT7 ai": "MT7 index", "MT26 givei": "GIVEI", "MT27 inside_index": "δUDRE index"}
_INDICES["MT27 outside_index"] = _INDICES["MT27 inside_index"]
_ENTRIES = range(16)
_ON_BOTH = "MT0_ALARM BELOW_ELEVATION_MASK MASK_TIMED_OUT NOT_IN_MASK"
#: These are the rules that keep a satellite out: in both modes, and in precision approach alone.
_RULES = {
    "l1": (
        f"{_ON_BOTH} IODP_MISMATCH UDREI_TIMED_OUT UDREI_15_DO_NOT_USE UDREI_14_NOT_MONITORED "
        "MT7_TIMED_OUT FAST_CORRECTION_TIMED_OUT MT9_TIMED_OUT GEO_URA_15 LONG_TERM_TIMED_OUT "
        "NO_EPHEMERIS_FOR_IODE",
        "MESSAGES_LOST UDREI_ABOVE_11 NO_RANGE_RATE MT10_TIMED_OUT MT28_TIMED_OUT MT27_INCOMPLETE "
        "IGP_DO_NOT_USE NO_IGP_MASK NO_IGP IGP_TIMED_OUT IGP_NOT_MONITORED",
    ),
    "dfmc": (
        f"{_ON_BOTH} MT37_TIMED_OUT DFREI_15_DO_NOT_USE MT32_TIMED_OUT DFREI_TIMED_OUT "
        "MT39_40_TIMED_OUT NO_EPHEMERIS_FOR_IODN",
        "MESSAGES_LOST",
    ),
}


def _rules(service: str) -> Iterator[tuple[Reason, Mode]]:
    in_both, in_approach = (names.split() for names in _RULES[service])
    yield from ((Reason[name], mode) for name in in_both for mode in (Mode.PA, Mode.NPA))
    yield from ((Reason[name], Mode.PA) for name in in_approach)


def _sent(service: str, bits: Octets) -> Iterator[tuple[CoverageItem, bool]]:
    """Yields each case of each field, and whether these frames have it."""
    types = message_types(service, bits)
    for part in message_parts(service):
        values = unpack(part.layout, bits[part.held_by(bits, types)], part.start)
        for field in bit_fields(part.layout):
            subject, own = subject_of(part, field), values[field.name]
            for case, seen in _cases(field, own).items():
                yield CoverageItem(FIELDS, subject, case), seen
            for entry in _ENTRIES if subject in _INDICES else ():
                yield CoverageItem(TABLES, _INDICES[subject], str(entry)), entry in own


def coverage_of(trial: Trial, stimulus: Stimulus) -> Coverage:
    service, answers = stimulus.device.service, trial.answers
    last_ns = answers.time_ns[~np.isnan(answers.hpl_m)].max(initial=0)
    frames = SbasFrames.join(records.sbas_frames for records, _ in stimulus.blocks)
    heard = (frames.band == SERVICES[service].band) & (frames.known_ns <= last_ns)
    found = {item for item, seen in _sent(service, frames.bits[heard]) if seen}
    if last_ns < trial.from_ns:
        return frozenset()
    for mode, bounds in trial.reference.floors.items():
        for terms in (each.terms for each in bounds):
            owed = terms.time_ns >= trial.from_ns
            for code in np.unique(terms.reason[owed]):
                found.add(CoverageItem(RULES, Reason(code).meaning, mode.name))
            owed &= (terms.reason != Reason.BELOW_ELEVATION_MASK) & (terms.time_ns <= last_ns)
            index = SERVICES[service].bound_index
            found |= {CoverageItem(TABLES, index, str(n)) for n in np.unique(terms.udrei[owed])}
    return frozenset(found)


def everything(service: str) -> list[CoverageItem]:
    """Lists all that a campaign on this service could exercise."""
    items = [item for item, _ in _sent(service, SbasFrames().bits)]
    items += [CoverageItem(TABLES, SERVICES[service].bound_index, str(n)) for n in _ENTRIES]
    items += [CoverageItem(RULES, reason.meaning, mode.name) for reason, mode in _rules(service)]
    return list(dict.fromkeys(items))


#: By group and subject, it has the cases that were exercised and those that were not.
CoverageTable = dict[str, dict[str, tuple[list[str], list[str]]]]


def tabulated(service: str, found: Set[CoverageItem]) -> CoverageTable:
    table: CoverageTable = {each: defaultdict(lambda: ([], [])) for each in (RULES, TABLES, FIELDS)}
    for item in everything(service):
        table[item.group][item.subject][item not in found].append(item.case)
    return table
