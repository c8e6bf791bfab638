"""Generates defective devices, and lists those that the bench's suite does not catch.

python -m tools.mutants [--service dfmc] [--sample N] [--only REGEX] [--scenarios REGEX]

The defects come from the layouts of the messages and of the ephemeris, from the index tables and
from the time-outs. `tools/slips.py` and `tools/rewrites.py` add mistakes of logic. Each device is
our engine with one defect. It runs in this process and names no satellites, which makes it harder
to catch. Its answers go to the checks of `hil test`, and it is caught by the first scenario that it
fails.

The exit code is 1 if a device survives for which `HARMLESS` has no reason.
"""

import argparse
import random
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from construct import Construct

from drivers.sbas.l1 import NULL_TYPE, decode_messages
from drivers.sbas.l5 import decode_dfmc
from drivers.vendors.ephemerides import from_fnav_pages, from_subframes, to_fnav_pages, to_subframes
from firmware_specs import fnav, lnav
from firmware_specs.bitfields import BitField, bit_fields, pack, unpack
from firmware_specs.bytefields import Octets
from firmware_specs.sbas import l1, l5
from firmware_specs.sbas.frame import L1_HEADER
from hil.bench.coverage import MessagePart, message_parts, message_types, subject_of
from hil.bench.judge import Unjudgeable, findings_of, trial_of
from hil.bench.record import Record, Verdict
from hil.bench.suite import load_test, scenario_paths, staged
from hil.bench.user import DeclaredUser, Stimulus
from hil.config.device import Device
from monitor.conformance.answers import UNTIMED_NS, Answers
from monitor.gnss.records import Band, Receiver, Records, SbasFrames
from monitor.gnss.table import Array
from monitor.results import Results
from tools import rewrites, slips
from tools.slips import Mutant

#: Each entry of these arrays has a meaning of its own, and so gets defects of its own.
_BY_ENTRY = ("diagonal", "off_diagonal", "iodf", "dfre_steps", "i_corr_s", "c_corr_m", "r_corr_m_s")

#: No reason excuses a defect that was seen to lower a level by more than this share.
_HARMLESS_SHARE = 0.001
#: Each pattern of names has the reason why those defects do no harm.
HARMLESS = {
    r"MT(12|17|47) ": "Time offsets and almanacs enter neither a level nor the position.",
    r"MT(9 iodn|18 bands|39 provider)|LNAV (l2_codes|ura_index|iode_again|fit_flag)"
    r"|FNAV (svid|sisa_index|bgd_s)": "Neither a level nor the position rests on this field.",
    r"LNAV health|FNAV (signal_health|without_guarantee)": (
        "While SBAS corrects a satellite, its own health does not bar it."
    ),
    r"LNAV iodc_high": "An L1 correction names its ephemeris by the low eight bits.",
    r"[LF]NAV (eccentricity|i0_sc) top bit": "No GPS or Galileo orbit sets this bit.",
    r"MT10 ([bc]_\w+ doubled|i_\w+ (ignored|halved|top bit)|rss_\w+ ignored)"
    r"|MT7 latency_s doubled": "It can only raise a bound.",
    r"MT9 ura_index doubled": "It can only leave the GEO out.",
    r"MT27 region_count doubled": "The further regions are blank, and hold no user.",
    r"MT0 (carries|iodm)|MT3[456] carries": "Any type 0 stops the GEO, and others carry nothing.",
    r"MT37 (c_covariance|[cr]_corr\S+[024]\]|dfre_steps\S+) doubled"
    r"|MT37 i_corr_s.[024]. (ignored|halved|top bit)|MT(32|40) delta_rcorr_raw doubled"
    r"|MT40 (scale_exponent|diagonal.3.|dfrei) doubled": "It can only raise a bound.",
    r"MT32 slot top bit": "Slots end at 214, so the later edition never sets this bit.",
    r"MT(39|40) dropped|MT39 slot_delta|MT37 i_valid_mt39_40_s (ignored|halved|top bit)": (
        "It can only leave the GEO out."
    ),
    r"MT39 perigee_rad top bit|MT40 a_m ignored": (
        "It puts the GEO behind or within the Earth, and so leaves it out."
    ),
    r"MT37 \w+_corr_\w+.[135]": "No satellite of that system is ranged on.",
    r"MT37 time_reference": "A service for GPS and Galileo keeps their seconds.",
    r"time-out of MT27": "Without MT27 δUDRE is 1, the least that a region can have.",
}


def _misreadings(field: BitField) -> dict[str, Callable[[Array], Array]]:
    """Returns what may become of a field's count."""
    top = 1 << field.bits - 1
    lowest = -top if field.signed else 0
    if field.bits == 1:
        return {"ignored": np.zeros_like, "inverted": lambda n: 1 - n}
    return {
        "ignored": np.zeros_like,
        **({"wrong sign": lambda n: np.minimum(-n, top - 1)} if field.signed else {}),
        "halved": lambda n: n // 2,
        "doubled": lambda n: np.clip(2 * n, lowest, lowest + 2 * top - 1),
        "top bit lost": lambda n: n & top - 1,
    }


Edit = Callable[[Octets, int], Octets]


def _misread(
    layout: Construct,
    field: BitField,
    entry: int | None,
    wrong: Callable[[Array], Array],
    bits: Octets,
    start: int,
) -> Octets:
    bits, values = bits.copy(), unpack(layout, bits, start)
    counts = np.rint((values[field.name] - field.offset) / field.lsb).astype(np.int64)
    at = (..., slice(None) if entry is None else entry)
    counts[at] = wrong(counts[at])
    pack(layout, values | {field.name: counts * field.lsb + field.offset}, bits, start)
    return bits


def _edits(layout: Construct, field: BitField) -> Iterator[tuple[str, Edit]]:
    apart = field.name.rpartition(".")[2] in _BY_ENTRY and field.start.ndim
    for entry in range(field.start.shape[-1]) if apart else [None]:
        for name, wrong in _misreadings(field).items():
            label = f"{'' if entry is None else [entry]} {name}"
            yield label, partial(_misread, layout, field, entry, wrong)


def _in_frames(service: str, parts: Sequence[MessagePart], edit: Edit, records: Records) -> Records:
    frames = records.sbas_frames
    bits, types = frames.bits.copy(), message_types(service, frames.bits)
    types[frames.band != (Band.L1 if service == "l1" else Band.L5)] = -1
    for part in parts:
        if (held := part.held_by(frames.bits, types)).any():
            bits[held] = edit(bits[held], part.start)
    return replace(records, sbas_frames=frames.with_columns(bits=bits))


def _nulled(header: Construct, bits: Octets, _: int) -> Octets:
    pack(header, unpack(header, bits) | {"type": NULL_TYPE}, bits)
    return bits


def _of_messages(service: str) -> Iterator[Mutant]:
    parts, header = message_parts(service), L1_HEADER if service == "l1" else l5.HEADER
    for name, layout in dict.fromkeys((part.name, part.layout) for part in parts):
        own = [part for part in parts if (part.name, part.layout) == (name, layout)]
        for field in bit_fields(layout):
            for label, edit in _edits(layout, field):
                subject = subject_of(own[0], field)
                yield Mutant(subject + label, partial(_in_frames, service, own, edit))
    for kind in sorted({0, *(part.type for part in parts)}):
        whole = [MessagePart("", kind, l1.OPAQUE, 0)]
        yield Mutant(
            f"MT{kind} dropped", partial(_in_frames, service, whole, partial(_nulled, header))
        )


def _in_ephemerides(table: str, part: int, edit: Edit, records: Records) -> Records:
    if not len(sets := getattr(records, table)):
        return records
    of_gps = table == "ephemerides"
    data = to_subframes(sets, sets.known_ns) if of_gps else to_fnav_pages(sets)
    wrong, decode = data.copy(), from_subframes if of_gps else from_fnav_pages
    wrong[:, part] = edit(data[:, part], 0)
    right, read = (decode(x.reshape(len(x), -1), sets.sat, sets.known_ns) for x in (data, wrong))
    if read.equals(right):
        return records
    return records.with_tables({table: read.with_columns(known_ns=sets.known_ns)})


def _of_ephemerides(
    name: str, table: str, head: Construct, layouts: Iterable[Construct]
) -> Iterator[Mutant]:
    """A field that several parts repeat is misread in the last, whose value is kept."""
    seen = {field.name for field in bit_fields(head)}
    for part, layout in reversed(list(enumerate(layouts))):
        for field in (each for each in bit_fields(layout) if each.name not in seen):
            for label, edit in _edits(layout, field):
                wrong = partial(_in_ephemerides, table, part, edit)
                yield Mutant(f"{name} {field.name}{label}", wrong)
        seen |= {field.name for field in bit_fields(layout)}


def mutants(service: str) -> list[Mutant]:
    """LNAV and the troposphere are the same on both services, and are tried on L1.

    The exception is the top of the IODC, which only L5 names.
    """
    sets = [*_of_ephemerides("LNAV", "ephemerides", lnav.HEAD, lnav.EPHEMERIS_SUBFRAMES)]
    if service == "l1":
        return [*_of_messages(service), *sets, *slips.of_l1(), *rewrites.of_service(service)]
    sets = [each._replace(name=f"IODN: {each.name}") for each in sets if "iodc_high" in each.name]
    sets += _of_ephemerides("FNAV", "galileo", fnav.HEAD, fnav.PAGES.values())
    return [*_of_messages(service), *sets, *slips.of_l5(), *rewrites.of_service(service)]


def answers_of(results: Results) -> Answers:
    """Returns exact answers, in a format that tells an SBAS level from one of fault detection."""
    names = "hpl_m", "vpl_m", "lat_deg", "lon_deg", "height_m"
    exact = "hpl_step_m", "vpl_step_m", "bracket", "angle_step_deg", "height_step_m", "uses"
    return Answers(
        results.epochs.time_ns,
        np.array(UNTIMED_NS),
        **{name: getattr(results.epochs, name) for name in names},
        **dict.fromkeys(exact, np.array(0)),
    )


class PreparedScenario:
    """Holds one scenario's stimulus and reference, which all devices share."""

    def __init__(self, path: Path, device: Device, pairs: Sequence[str] = ()) -> None:
        self.name, self.device, self._file = path.stem, device, load_test(path, pairs)

    @cached_property
    def staged(self) -> tuple[Record, Stimulus]:
        pieces, facts = staged(self._file, "open")
        declared = {"checks": self._file.scenario.checks, "device": self.device}
        record = Record(name=self.name, dut="", way="lock-step", **declared, **facts)
        with tempfile.NamedTemporaryFile() as kept:
            Path(kept.name).write_bytes(b"".join(data for _, data in pieces))
            return record, Stimulus([Path(kept.name)], self.device, None)

    @cached_property
    def records(self) -> Records:
        return Records.join(records for records, _ in self.staged[1].blocks)

    @cached_property
    def sound(self) -> Answers:
        return self.answers(Mutant(""), self.records)

    def answers(self, mutant: Mutant, records: Records) -> Answers:
        with mutant.patched(), np.errstate(all="ignore"):
            # On L5 our caution would find a misread GEO orbit out, and hide the defect.
            cautious = self.device.service == "l1"
            user = DeclaredUser(
                self.device, Receiver("device"), "auto", None, mutant.hear, cautious
            )
            return mutant.say(answers_of(user.advance(records, int(records.epochs.time_ns[-1]))))

    def _is_read_alike(self, frames: SbasFrames) -> bool:
        sent = self.records.sbas_frames
        if not (changed := (frames.bits != sent.bits).any(axis=1)).any():
            return True
        decode = decode_messages if self.device.service == "l1" else decode_dfmc
        one, other = (decode(each[changed]).tables().values() for each in (frames, sent))
        return all(mine.equals(theirs) for mine, theirs in zip(one, other, strict=True))

    def verdict(self, answers: Answers) -> Verdict:
        record, stimulus = self.staged
        try:
            findings, _ = findings_of(record, trial_of(record, answers, stimulus.reference, []))
        except Unjudgeable as error:
            return Verdict(self.name, "", error=str(error))
        return Verdict(self.name, "", findings)

    def effect(self, mutant: Mutant) -> tuple[Verdict | None, float]:
        """Returns the verdict, unless it is the sound one, and the most that a level fell by."""
        service = self._file.scenario.sbas.l5
        if service and service.edition == "ed259" and mutant.name.startswith(("MT32 ", "MT40 ")):
            return None, 0  # these defects are of the later edition's layouts
        records = mutant.decode(self.records)
        if records is self.records and mutant.name.startswith(("LNAV", "FNAV")):
            return None, 0
        if records.sbas_frames is not self.records.sbas_frames and self._is_read_alike(
            records.sbas_frames
        ):
            return None, 0
        if (answers := self.answers(mutant, records)).equals(self.sound):
            return None, 0
        return self.verdict(answers), float(
            np.nanmax(1 - answers.levels_m / self.sound.levels_m, initial=0)
        )


class Hunt:
    """Tries first the scenarios that caught the last devices, since their defects were alike."""

    def __init__(self, service: str, scenarios: str = "") -> None:
        paths = [p for p in scenario_paths(["all"], service) if re.search(scenarios, p.stem)]
        paths.sort(key=lambda path: -path.stat().st_size)
        self.cases = [
            PreparedScenario(path, Device.model_validate({"service": service})) for path in paths
        ]

    def catch(self, mutant: Mutant) -> tuple[Verdict | None, float]:
        """Returns the first verdict of `fail`, and the most that a level fell by until then."""
        lowered = 0.0
        for case in self.cases:
            verdict, share = case.effect(mutant)
            lowered = max(lowered, share)
            if verdict is not None and verdict.status == "fail":
                self.cases.insert(0, self.cases.pop(self.cases.index(case)))
                return verdict, lowered
        return None, lowered


def reason_for(name: str) -> str:
    return next((why for pattern, why in HARMLESS.items() if re.match(pattern, name)), "")


def sample(devices: list[Mutant], count: int) -> list[Mutant]:
    return [devices[at] for at in sorted(random.Random(0).sample(range(len(devices)), count))]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--service", choices=("l1", "dfmc"), default="l1")
    parser.add_argument("--sample", type=int)
    parser.add_argument("--only", default="")
    parser.add_argument("--scenarios", default="")
    asked = parser.parse_args()
    devices = [each for each in mutants(asked.service) if re.search(asked.only, each.name)]
    hunt, counts = Hunt(asked.service, asked.scenarios), Counter[str]()
    if not (devices and hunt.cases):
        parser.error("no device matches --only, or no scenario --scenarios")
    for case in hunt.cases:
        if not (verdict := case.verdict(case.sound)):
            print(f"The sound device does not pass.\n{verdict}")
            counts["unexplained"] += 1
    for mutant in sample(devices, asked.sample) if asked.sample else devices:
        caught, lowered = hunt.catch(mutant)
        if caught is not None:
            kind, text = "caught", f"{caught.name}: {caught.objections[0].check}"
        else:
            why = reason_for(mutant.name) if lowered <= _HARMLESS_SHARE else ""
            kind = "harmless" if why else "unexplained"
            text = f"lowers a level by at most {lowered:.2%}. {why}"
        counts[kind] += 1
        print(f"{kind:<12}{mutant.name:<48}{text}", flush=True)
    print(", ".join(f"{count} {kind}" for kind, count in counts.items()))
    return int(counts["unexplained"] > 0)


if __name__ == "__main__":
    sys.exit(main())
