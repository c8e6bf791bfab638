"""The one rule by which every command writes files.

- An output never replaces an input, under whatever name or link it is reached.
- Nothing that exists is replaced without `--overwrite`.
- In a folder, `--overwrite` replaces only what the same command wrote.
- Earlier files are deleted only once the new run has something to put there.
- A folder has one writer at a time.

A command opens `Outputs`, claims what it will write, and calls `make_room` before it writes:

    with Outputs("sky", overwrite, inputs=files) as outputs:
        outputs.claim_folder(out, ["sky.csv"], lambda path: begins(path, b"sat,azimuth_deg"))
        table = compute(files)
        outputs.make_room()
        write_file(out / "sky.csv", table)

YAML files and the files that settings name count as inputs from the moment they are read.
"""

import glob
import os
import secrets
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Self

from hil.errors import HilError

#: The earlier files wait in a folder of this name, and stay there if the command is killed.
SET_ASIDE_PREFIX = "before-overwrite-"
_HEAD_BYTES = 1 << 16

#: A file's device and inode, which all its names and links share.
_Identity = tuple[int, int]
_current: ContextVar["Outputs | None"] = ContextVar("outputs", default=None)


class WriteError(HilError):
    """A file could not be written."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns the system's error into one that names the path."""
    try:
        yield
    except OSError as error:
        raise WriteError(f"{path}: cannot be written ({error.strerror}).") from None


def draft_of(path: Path) -> Path:
    """A new, hidden name beside the path, under which its content can be prepared."""
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.new")


def drafts_left(path: Path) -> list[Path]:
    """The drafts of this path that a killed command left behind."""
    return list(path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.new"))


def write_file(path: Path, content: str | bytes) -> None:
    """Writes a claimed file so that a reader finds the old one or the new one, whole."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    with writing(path):
        if _is_stream(path):
            path.write_bytes(data)
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = draft_of(target)
        try:
            draft.write_bytes(data)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def inside(folder: Path, name: str) -> Path:
    """The entry of a folder for a name that a user chose. The name cannot lead out of it."""
    if name in ("", "..") or Path(name).name != name or "\0" in name:
        raise HilError(f"`{name}` cannot name a file in {folder}. Choose another name.")
    return folder / name


def head(path: Path) -> bytes:
    """The first bytes of a file, which tell who wrote it. Anything else gives no bytes."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(_HEAD_BYTES)
    return b""


def begins(path: Path, start: bytes) -> bool:
    return head(path).startswith(start)


def note_inputs(*paths: str | Path) -> None:
    """Protects files that the running command reads. `-` stands for standard input."""
    if outputs := _current.get():
        outputs.protect(paths)


def _identity(file: str | Path | int) -> _Identity | None:
    """Only an ordinary file has one, since a device or a pipe cannot be replaced."""
    try:
        found = os.stat(file)  # noqa: PTH116 (it may be a descriptor)
    except (OSError, ValueError):
        return None
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None


def _is_stream(path: Path) -> bool:
    is_descriptor = path == Path("/dev/stdout") or path.parent == Path("/dev/fd")
    return is_descriptor or (path.exists() and not (path.is_file() or path.is_dir()))


def _input_error(path: Path | str) -> HilError:
    return HilError(f"{path} is an input, which is never replaced. Write to another place.")


def _locked_descriptor(folder: Path) -> int:
    """The lock leaves no file, and ends when the descriptor is closed or the process ends."""
    import filelock

    if sys.platform == "win32":  # It cannot lock a folder, but deletes this file when it closes.
        descriptor = os.open(folder / ".hil-lock", os.O_CREAT | os.O_RDWR | os.O_TEMPORARY)
    else:
        descriptor = os.open(folder, os.O_RDONLY)
    with suppress(OSError):  # Some network file systems have no locks.
        if not filelock.lock_descriptor(descriptor, blocking=False):
            os.close(descriptor)
            raise HilError(
                f"{folder}: another run is writing there. Stop it, or choose another folder."
            )
    return descriptor


class Outputs:
    """What one command reads and writes. If its `with` block fails, the earlier files return.

    A block inside another one shares the outer block's inputs and locks.
    """

    def __init__(
        self, command: str = "", overwrite: bool = False, inputs: Iterable[str | Path] = ()
    ) -> None:
        self._command, self._overwrite = command, overwrite
        outer = _current.get()
        self._inputs: set[_Identity] = set(outer._inputs) if outer else set()
        self._locked: set[Path] = set(outer._locked) if outer else set()
        self._claimed: set[Path] = set()
        self._patterns: list[tuple[Path, str]] = []
        #: The existing files that the command may replace, and where those that it moved are.
        self._earlier: dict[Path, _Identity | None] = {}
        self._set_aside: dict[Path, Path] = {}
        #: The files or folders for which room was made. An empty list stands for all.
        self._cleared: list[Path] = []
        self._stack = ExitStack()
        #: Whether any earlier file has been deleted.
        self.has_replaced = False
        self.protect(inputs)

    def __enter__(self) -> Self:
        self._stack.callback(_current.reset, _current.set(self))
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._stack:
            if kind:
                self._restore()
            else:
                self.commit()

    def protect(self, inputs: Iterable[str | Path]) -> None:
        taken = {_identity(1), *self._earlier.values()}
        for path in inputs:
            if identity := _identity(0 if str(path) == "-" else path):
                if identity in taken:
                    raise _input_error(path)
                self._inputs.add(identity)

    def claim_file(self, path: Path, unasked: bool = False) -> None:
        """Claims a file that the user named. With `unasked` it needs no `--overwrite`."""
        with writing(path):
            if path.is_dir():
                raise HilError(f"{path} is a folder. Name a file.")
            if not _is_stream(path):
                self._claim([path], lambda _: True, unasked)

    def claim_folder(
        self,
        folder: Path,
        names: Iterable[str],
        is_ours: Callable[[Path], bool],
        unasked: bool = False,
    ) -> None:
        """Locks the folder, and claims the files of these names, which may have wildcards.

        `is_ours` tells whether this command wrote a file that exists. Pass a name that a user
        chose through `literal`.
        """
        with writing(folder):
            self._lock(folder)
            patterns = [(folder, name) for name in names]
            self._claim(
                _matches(patterns),
                lambda path: (
                    path.is_file()
                    and not path.is_symlink()
                    and (is_ours(path) or not path.stat().st_size)
                ),
                unasked,
            )
            self._patterns += patterns

    def _claim(self, paths: list[Path], is_ours: Callable[[Path], bool], unasked: bool) -> None:
        for path in paths:
            real = Path(os.path.realpath(path))
            if _identity(path) in self._inputs:
                raise _input_error(path)
            if not self._claimed.isdisjoint([real, *real.parents]):
                raise HilError(f"{path} would hold two outputs. Choose another name for one.")
            self._claimed.add(real)
        existing = [path for path in paths if os.path.lexists(path)]
        if foreign := next((path for path in existing if not is_ours(path)), None):
            raise HilError(
                f"{foreign} exists, and `hil {self._command}` did not write it, so not even "
                "--overwrite replaces it. Choose another folder, or move the file away."
            )
        if existing and not (self._overwrite or unasked):
            raise HilError(f"{existing[0]} exists. Choose another name, or add --overwrite.")
        self._earlier |= {path.resolve(): _identity(path) for path in existing if path.exists()}

    def _lock(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise HilError(f"{folder} is a file, and this output needs a folder.")
        if folder.resolve() in self._locked:
            return
        made = [each for each in (folder, *folder.parents) if not each.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = _locked_descriptor(folder)
        self._locked.add(folder.resolve())
        self._stack.callback(_remove_if_empty, made)
        self._stack.callback(os.close, descriptor)

    def would_replace(self, path: Path) -> bool:
        """Whether an earlier file is still at this path, or in this folder."""
        return any(each.is_relative_to(path.resolve()) for each in self._earlier)

    def make_room(self, *only: Path) -> None:
        """Moves the earlier files aside: all of them, or `only` those of some files or folders."""
        self._cleared = [each.resolve() for each in only]
        shelters: dict[Path, Path] = {}
        for path in list(filter(self._is_cleared, self._earlier)):
            del self._earlier[path]
            with writing(path):
                if not path.exists():
                    continue
                if path.parent not in shelters:
                    shelters[path.parent] = Path(
                        tempfile.mkdtemp("", SET_ASIDE_PREFIX, path.parent)
                    )
                self._set_aside[path] = path.rename(shelters[path.parent] / path.name)

    def _is_cleared(self, path: Path) -> bool:
        return not self._cleared or any(map(path.is_relative_to, self._cleared))

    @property
    def can_restore(self) -> bool:
        return bool(self._set_aside)

    def commit(self) -> None:
        """Deletes the files that were moved aside. The block's end does so at the latest."""
        moved, self._set_aside = self._set_aside, {}
        for path in moved.values():
            self.has_replaced = True
            with suppress(OSError):
                path.unlink()
                path.parent.rmdir()

    def _restore(self) -> None:
        """Removes what this run wrote, so that no folder holds a mixture of two runs."""
        if not self._set_aside:
            return
        for path in {*self._claimed, *map(Path.resolve, _matches(self._patterns))}:
            if self._is_cleared(path):
                with suppress(OSError):
                    path.unlink()
        for path, moved in self._set_aside.items():
            with suppress(OSError):
                moved.replace(path)
                moved.parent.rmdir()


def literal(folder: Path, name: str) -> str:
    """A name that a user chose, as one for `claim_folder`, in which no character is a wildcard."""
    return glob.escape(inside(folder, name).name)


def _matches(patterns: Iterable[tuple[Path, str]]) -> list[Path]:
    """A plain name counts whether or not its file exists."""
    return [
        path
        for folder, name in patterns
        for path in (sorted(folder.glob(name)) if set("*?[") & set(name) else [folder / name])
    ]


def _remove_if_empty(folders: Iterable[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()
