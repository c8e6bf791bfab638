"""What is kept of a test: the bytes in both directions, and all else that its verdict rests on."""

import hashlib
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from hil.bench.declared import Checks, Device
from hil.errors import HilError
from monitor.receivers import Position

RECORD, ANSWERS = "record.json", "answers.bin"

Way = Literal["lock-step", "real time", "by GPS time", "beside a reference"]


class Record(BaseModel):
    format_version: Literal[1] = 1
    name: str
    description: str = ""
    dut: str
    way: Way
    checks: Checks
    device: Device
    #: The time from which the scenario counts its seconds. None beside a reference.
    first_ns: int | None = None
    #: Each fault's kind, start and end, in seconds.
    faults: list[tuple[str, int, int]] = []
    position: Position | None = None
    #: A moving antenna: in ECEF, for each second from the first.
    track_m: list[tuple[float, float, float]] = []
    #: The files with the stimulus, and then the answers, each with its SHA-256.
    files: dict[str, str] = {}
    #: In real time: each piece of the answers, as its size and its arrival on the stimulus's clock.
    arrivals: list[tuple[int, int]] = []
    #: In real time: when each piece of the stimulus was due, and when it had left.
    departures_ns: list[tuple[int, int]] = []
    #: Why the run was cut short.
    trouble: str = ""

    def save(self, folder: Path, stimulus: list[str]) -> None:
        self.files = {name: _sha256(folder / name) for name in (*stimulus, ANSWERS)}
        (folder / RECORD).write_text(self.model_dump_json() + "\n", "utf-8")

    @classmethod
    def load(cls, folder: Path) -> "Record":
        path = folder / RECORD
        try:
            record = cls.model_validate_json(path.read_bytes())
            for name in {*record.files, ANSWERS}:
                if Path(name).name != name or _sha256(folder / name) != record.files.get(name):
                    raise HilError(f"{folder / name} is not the file that was recorded.")
        except OSError as error:
            raise HilError(f"{error.filename}: cannot be read ({error.strerror}).") from None
        except ValidationError as error:
            problem = error.errors()[0]
            place = ".".join(map(str, problem["loc"]))
            raise HilError(f"{path}: no record of version 1: {place}: {problem['msg']}.") from None
        return record

    def stimulus_files(self, folder: Path) -> list[Path]:
        return [folder / name for name in self.files if name != ANSWERS]


def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
