"""Compiled kernels, cached so that an edited checkout never runs an old equation.

numba checks only the file that defines a kernel, although the kernels and constants of other
files are compiled into it. So each module's cache is named after all the source that it imports.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile a function at its first use, as `numba.njit` does, and cache the machine code."""

    def compiled(function: Function) -> Function:
        folder = _cache_folder()
        if folder is None:
            return numba.njit(**options)(function)
        config: Any = numba.config
        users_folder = config.CACHE_DIR
        config.CACHE_DIR = str(folder / _source_digest(Path(function.__code__.co_filename)))
        try:
            return numba.njit(cache=True, **options)(function)
        finally:
            config.CACHE_DIR = users_folder

    return compiled


def also_in_kernels(function: Function) -> Function:
    """Leave a function of arrays as it is, and let kernels call it with single numbers."""
    return register_jitable(function)


@cache
def _cache_folder() -> Path | None:
    """The first folder that we can write, or None if kernels must be compiled in every run."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    beside_source = Path(__file__).with_name("__pycache__") / "kernels"
    in_home = platformdirs.user_cache_path("sbas-hil")
    for folder in [*([Path(chosen)] if chosen else []), beside_source, in_home]:
        with suppress(OSError):
            if folder.is_absolute() or folder is not in_home:
                return _writable(folder)
    with suppress(OSError, AttributeError):
        folder = _writable(Path(tempfile.gettempdir(), f"sbas-hil-{os.getuid()}"), mode=0o700)
        # A cache is code that we run, so nobody else may have made it or be able to change it.
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return folder
    return None


def _writable(folder: Path, mode: int = 0o777) -> Path:
    folder.mkdir(mode, parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


@cache
def _source_digest(module: Path) -> str:
    """A digest of a module and of all the modules of ours that it imports, however indirectly."""
    found, waiting = set(), [module]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _read(path)[1]
    return hashlib.sha256(b"".join(sorted(_read(path)[0] for path in found))).hexdigest()[:16]


@cache
def _read(module: Path) -> tuple[bytes, list[Path]]:
    """A module's digest, and the files of the modules that it imports."""
    source = module.read_bytes()
    imported = [
        _file_of(package) or _file_of(f"{package}.{name}")
        for package, names in _IMPORT.findall(source.decode())
        for name in re.findall(r"\w+", names)
    ]
    return hashlib.sha256(source).digest(), list(filter(None, dict.fromkeys(imported)))


@cache
def _file_of(name: str) -> Path | None:
    path = _ROOT / f"{name.replace('.', '/')}.py"
    return path if path.is_file() else None
