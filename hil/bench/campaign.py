"""Runs scenarios on one device, with any seeds and sweeps, and keeps their records."""

import json
import math
import os
import shlex
import shutil
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from loky import cpu_count

from hil.bench.connection import Bench, DutConnection, file_behind, kept_names
from hil.bench.judge import Judgement, judge
from hil.bench.record import ANSWERS, RECORD, VERDICT, Record, Verdict, kept_folders
from hil.bench.suite import (
    SUITE,
    load_test,
    names_of,
    refuse_other_service,
    scenario_paths,
    suite_names,
)
from hil.bench.unaided import judge_unaided
from hil.config.device import Checks, Device
from hil.config.documents import Document, as_list
from hil.config.settings import apply_pairs
from hil.errors import HilError
from hil.overwriting import Outputs, WriteError, inside, literal, note_inputs, writing
from hil.parallel import Pool
from hil.simulator.scenario import ScenarioFile
from monitor.gnss.records import Position
from monitor.settings import Section

MOST_RUNS = 10_000
#: Fewer runs than this are over before workers have started.
_FEWEST_SHARED = 16
#: Each lock holds a file open. Beyond this many folders, that of the folder around them must do.
_MOST_LOCKS = 200
Tell = Callable[[str], None]


class _Beside(Section):
    checks: Checks = Checks()


@dataclass(frozen=True)
class Campaign:
    dut: str
    scenarios: Sequence[str] = ()
    answers: str | None = None
    pace: str | None = None
    lead_in_s: int = 0
    device_file: Path | None = None
    #: The arguments of `--set`: keys of the scenario, and of the device under `device.`.
    pairs: Sequence[str] = ()
    device_values: Mapping[str, Any] = field(default_factory=dict)
    beside: Sequence[str] = ()
    position: Position | None = None
    duration_s: float | None = None
    out: Path | None = None
    #: Each scenario runs with so many seeds, from its own on.
    seeds: int | None = None
    #: The arguments of `--sweep`. Each scenario runs with every combination of their values.
    sweeps: Sequence[str] = ()
    workers: int | None = None
    scheduler: str | None = None

    def device(self) -> Device:
        document = Document.read(self.device_file) if self.device_file else Document("device")
        own = [pair for pair in self.pairs if pair.startswith("device.")]
        apply_pairs(document, [pair.removeprefix("device.") for pair in own])
        for key, value in self.device_values.items():
            document.set(key, value, "device")
        return document.validate(Device)

    @property
    def scenario_pairs(self) -> list[str]:
        return [pair for pair in self.pairs if not pair.startswith("device.")]

    def inputs(self) -> list[str | Path]:
        """Lists the files that it names. A scenario's own files are noted as they are read."""
        named = [self.dut, self.answers, self.device_file, *self.scenarios, *self.beside]
        return [file_behind(str(each)) for each in named if each]

    def command(self, scenario: str) -> str:
        """Returns the command that runs one scenario in the same way."""
        options = {"--dut": self.dut, "--answers": self.answers, "--pace": self.pace}
        options |= {"--lead-in": str(self.lead_in_s or ""), "--device": str(self.device_file or "")}
        words = [word for option, value in options.items() if value for word in (option, value)]
        pairs = [*self.pairs, *_pairs_of("device", self.device_values)]
        words += [word for pair in pairs for word in ("--set", pair)]
        return shlex.join(["hil", "test", scenario, *words])


def _pairs_of(key: str, value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _pairs_of(f"{key}.{name}", inner)
    elif value not in (None, ""):
        yield f"{key}={value}"


class Case(NamedTuple):
    """One scenario, with one seed and one value of each sweep."""

    name: str
    file: ScenarioFile
    connection: DutConnection
    repeat: str


def _swept(campaign: Campaign) -> Iterator[tuple[str, ...]]:
    """Yields each combination of the sweeps' values, as arguments of `--set`."""
    axes: dict[str, list[str]] = {}
    for sweep in campaign.sweeps:
        key, _, given = (part.strip() for part in sweep.partition("="))
        if not (key and (values := as_list(given))):
            raise HilError(f"--sweep {sweep}: expected KEY=A,B,…, such as faults.0.udrei=12,14,15.")
        if key in axes or (key == "seed" and campaign.seeds):
            raise HilError(f"--sweep {sweep}: {key} is varied twice.")
        axes[key] = [f"{key}={value}" for value in dict.fromkeys(values)]
    if math.prod(map(len, axes.values())) * (campaign.seeds or 1) > MOST_RUNS:
        raise HilError(f"--seeds and --sweep ask for more than {MOST_RUNS:,} runs of a scenario.")
    return product(*axes.values())


def _cases(campaign: Campaign) -> Iterator[Case]:
    for swept in _swept(campaign):
        own = replace(campaign, pairs=[*campaign.pairs, *swept])
        device = own.device()
        connection = DutConnection(own.dut, device, own.answers, own.pace, own.lead_in_s)
        paths = scenario_paths(own.scenarios, device.service, device.fde, device.galileo)
        for name, path in zip(names_of(paths), paths, strict=True):
            file = load_test(path, own.scenario_pairs)
            refuse_other_service(file, device.service)
            source = name if path.is_relative_to(SUITE) else str(path)
            for offset in range(campaign.seeds or 1):
                seed = file.scenario.seed + offset
                seeded = [f"seed={seed}"] if campaign.seeds else []
                yield Case(
                    ",".join([name, *swept, *seeded]).replace("/", "_"),
                    replace(file, scenario=file.scenario.model_copy(update={"seed": seed})),
                    connection,
                    replace(own, pairs=[*own.pairs, *seeded]).command(source),
                )


def _is_recorded(path: Path) -> bool:
    """Tells whether the record beside this file is ours, and accounts for the file."""
    try:
        record = Record.model_validate_json(path.with_name(RECORD).read_bytes())
    except (OSError, ValueError):
        return False
    return path.name in (RECORD, VERDICT, *record.files)


def _claim(outputs: Outputs, out: Path, names: Sequence[str]) -> None:
    files = RECORD, VERDICT, ANSWERS, "stimulus.bin", "stimulus-[0-9]*-*.bin"
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise HilError(f"Two runs would be kept in {out / twice[0]}. Run them apart.")
    outputs.claim_folder(out, [], _is_recorded)
    for name in names:
        if len(names) <= _MOST_LOCKS:
            outputs.claim_folder(inside(out, name), files, _is_recorded)
        else:
            outputs.claim_folder(out, [f"{literal(out, name)}/{x}" for x in files], _is_recorded)


def _judged(
    campaign: Campaign, outputs: Outputs, name: str, fill: Callable[[Path], Judgement | None]
) -> Judgement:
    """The folder is filled apart, so that an earlier record outlasts a device that is silent."""
    kept = campaign.out / name if campaign.out else None
    with tempfile.TemporaryDirectory(prefix="hil-test-") as scratch, writing(kept or Path(scratch)):
        judgement = fill(folder := Path(scratch))
        if kept and ((folder / ANSWERS).stat().st_size or not outputs.would_replace(kept)):
            outputs.make_room(kept)
            folder = shutil.copytree(folder, kept, dirs_exist_ok=True)
            outputs.commit()
        try:
            judgement = judgement or _traced(_judge(folder))
        except HilError as error:
            text = str(error)
            for copy, source in kept_names(campaign.beside).items():
                text = text.replace(str(folder / copy), source)
            raise HilError(text) from None
        (folder / VERDICT).write_text(json.dumps(judgement.verdict.as_json(), indent=2) + "\n")
        return judgement


def _judge(folder: Path) -> Judgement:
    record = Record.load(folder)
    if record.checks.without_sbas or record.way == "at a surveyed position":
        return judge_unaided(record, folder)
    return judge(folder)


def _traced(judgement: Judgement) -> Judgement:
    return judgement._replace(verdict=judgement.record.traced(judgement.verdict))


def _in_error(case: Case, error: HilError) -> Judgement:
    """One scenario's error does not stop the others, unless nothing can be written."""
    if isinstance(error, WriteError):
        raise error
    checks, connection = case.file.scenario.checks, case.connection
    given: dict[str, Any] = {"dut": connection.dut, "device": connection.device}
    record = Record(name=case.name, way="not run", checks=checks, repeat=case.repeat, **given)
    return _traced(Judgement(record, Verdict(case.name, checks.rule, error=str(error))))


class _Benches(threading.local):
    """Keeps a thread's bench from one case to the next, since our own device is slow to start."""

    def __init__(self, tell: Tell) -> None:
        self._tell = tell
        self._open: tuple[DutConnection, Bench] | None = None

    def of(self, connection: DutConnection) -> Bench:
        if not self._open or self._open[0] != connection:
            self.close()
            self._open = connection, Bench(connection, self._tell)
        return self._open[1]

    def play(self, case: Case, folder: Path) -> None:
        self.of(case.connection).run(case.name, case.file, folder, case.repeat)

    def close(self) -> None:
        if self._open:
            self._open[1].close()
        self._open = None


#: The reference device of a worker ends with that worker.
_OF_WORKERS = _Benches(lambda _: None)


def _in_worker(task: tuple[Case, bool]) -> tuple[Judgement, dict[str, bytes]]:
    """Returns the files too if they are to be kept, since a worker may be on another machine."""
    case, is_kept = task
    with tempfile.TemporaryDirectory(prefix="hil-test-") as scratch:
        try:
            with writing(folder := Path(scratch)):
                _OF_WORKERS.play(case, folder)
            judgement = _traced(_judge(folder))
        except HilError as error:
            return _in_error(case, error), {}
        if not is_kept:  # only the report needs the reference's runs, which are large
            return Judgement(judgement.record, judgement.verdict), {}
        return judgement, {path.name: path.read_bytes() for path in folder.iterdir()}


def _unpacked(judgement: Judgement, files: dict[str, bytes], folder: Path) -> Judgement:
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return judgement


def _is_shared_out(campaign: Campaign, bench: Bench, count: int) -> bool:
    """A device of the user's own is taken to be one, unless workers are asked for."""
    is_ours = campaign.dut.partition(":")[0] == "reference"
    if campaign.scheduler is None and campaign.workers in (None, 1):
        is_worthwhile = count >= _FEWEST_SHARED and (cpu_count() > 1) and not campaign.workers
        return is_ours and bench.pace == "lock-step" and is_worthwhile
    is_server = campaign.dut.startswith("tcp://") and "?bind" not in campaign.dut
    if bench.pace != "lock-step" or campaign.answers or not (is_ours or is_server):
        raise HilError(
            "--workers and --scheduler need --pace lock-step, and a device that can run several "
            "scenarios at once: `reference`, or a server at tcp://."
        )
    return count > 1


def _run_cases(campaign: Campaign, outputs: Outputs, tell: Tell) -> Iterator[Judgement]:
    cases = list(_cases(campaign))
    if campaign.out:
        _claim(outputs, campaign.out, [case.name for case in cases])
    with closing(_Benches(tell)) as benches:
        bench = benches.of(cases[0].connection)
        if bench.pace == "listen" and len(cases) > 1:
            raise HilError("A device's log, or a run of an RF simulator, is of one scenario.")
        if _is_shared_out(campaign, bench, len(cases)):
            with Pool(campaign.workers, campaign.scheduler) as pool:
                tasks = [(case, bool(campaign.out)) for case in cases]
                for judgement, files in pool.map(_in_worker, tasks, "Scenarios"):
                    name, fill = judgement.verdict.name, partial(_unpacked, judgement, files)
                    yield _judged(campaign, outputs, name, fill) if files else judgement
            return
        for case in cases:
            try:
                yield _judged(campaign, outputs, case.name, partial(benches.play, case))
            except HilError as error:
                if len(cases) == 1:
                    raise
                yield _in_error(case, error)


def run(
    campaign: Campaign, outputs: Outputs | None = None, tell: Tell = lambda _: None
) -> Iterator[Judgement]:
    """Bad usage raises `HilError`. What the device does wrong is in the verdicts."""
    outputs = outputs or Outputs("test")
    if campaign.beside if campaign.scenarios else not (campaign.beside or campaign.position):
        raise HilError(
            "Name the scenarios, such as `all`; or give --beside or --position, without any."
        )
    if campaign.scenarios:
        if campaign.position or campaign.duration_s:
            raise HilError("--position and --duration go without a scenario, which has its own.")
        yield from _run_cases(campaign, outputs, tell)
        return
    if campaign.seeds or campaign.sweeps or campaign.workers or campaign.scheduler:
        raise HilError("--seeds, --sweep, --workers and --scheduler go with scenarios.")
    device, document = campaign.device(), Document()
    apply_pairs(document, campaign.scenario_pairs)
    checks, name = document.validate(_Beside).checks, "beside" if campaign.beside else "surveyed"
    if checks.without_sbas or checks.work_out_reactions:
        raise HilError("checks.without_sbas and checks.work_out_reactions go with a scenario.")
    if not campaign.beside:
        device = device.model_copy(update={"vendor_levels": True})
    if campaign.out:
        _claim(outputs, campaign.out, [name])
    asked = campaign.beside, checks, campaign.position, campaign.duration_s
    connection = DutConnection(
        campaign.dut, device, campaign.answers, campaign.pace, campaign.lead_in_s
    )
    with closing(Bench(connection, tell)) as bench:
        yield _judged(campaign, outputs, name, partial(bench.beside, *asked))


def again(folder: Path) -> Iterator[Judgement]:
    """Judges the bytes of an earlier `--out`, or of one scenario in it, anew."""
    folders = kept_folders(folder)
    note_inputs(*(path for each in folders for path in each.iterdir() if _is_recorded(path)))
    return (_traced(_judge(each)) for each in folders)


def scenarios(service: str = "l1") -> list[str]:
    """Returns the names of the built-in test scenarios for a service, `l1` or `dfmc`.

    `fde` gives those without SBAS.
    """
    return suite_names(service)


def run_scenario(
    scenario: str | os.PathLike[str],
    dut: str | os.PathLike[str],
    *,
    device: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    answers: str | None = None,
    pace: str | None = None,
    lead_in_s: int = 0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Verdict:
    """Run one scenario as `hil test` does. `device` is its declaration, or a file with it.

    Raises `HilError` for bad usage. Whatever the device does is in the verdict, which is true only
    if it passed, and whose text says why not.
    """
    if scenario in ("all", "fde"):
        raise HilError("run_scenario takes one scenario. Loop over hil.scenarios().")
    campaign = Campaign(
        os.fspath(dut),
        [os.fspath(scenario)],
        answers,
        pace,
        lead_in_s,
        device_file=None if device is None or isinstance(device, Mapping) else Path(device),
        device_values=device if isinstance(device, Mapping) else {},
        out=None if out is None else Path(out),
    )
    with Outputs("test", overwrite, campaign.inputs()) as outputs:
        [judgement] = run(campaign, outputs)
    return judgement.verdict
