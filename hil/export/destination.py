"""The folder of an export. Its files appear together, when all of them are whole."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

from hil.errors import HilError
from hil.output.folder import draft_of


class Destination:
    """Use it in a `with` block."""

    def __init__(self, folder: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
        if folder.exists() and not folder.is_dir():
            raise HilError(f"{folder} is a file. Give --out a folder.")
        self.folder, self._overwrite = folder, overwrite
        self._inputs = {each.resolve() for each in inputs}
        self._drafts: dict[str, Path] = {}

    def draft(self, name: str) -> Path:
        """Where to write the file of this name."""
        if name not in self._drafts:
            path = self.folder / name
            if path.resolve() in self._inputs:
                raise HilError(f"{path} is an input, and would be replaced. Choose another --out.")
            if path.exists() and not self._overwrite:
                raise HilError(f"{path} exists. Choose another --out, or add --overwrite.")
            self.folder.mkdir(parents=True, exist_ok=True)
            self._drafts[name] = draft_of(path)
            self._drafts[name].unlink(missing_ok=True)
        return self._drafts[name]

    def append(self, name: str, data: bytes) -> None:
        """Opens the file each time: a network may have more stations than there are handles."""
        if data:
            try:
                with self.draft(name).open("ab") as file:
                    file.write(data)
            except OSError as error:
                cause = f"cannot be written ({error.strerror})"
                raise HilError(f"{self.folder / name}: {cause}.") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        for name, draft in self._drafts.items():
            if kind:
                with suppress(OSError):
                    draft.unlink()
            else:
                draft.replace(self.folder / name)
