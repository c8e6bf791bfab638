"""Reads YAML documents, and checks them against a model with errors that name the line."""

import difflib
import os
import re
import typing
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar

import webencodings
import yaml
from pydantic import BaseModel, BeforeValidator, Field, PlainSerializer, ValidationError

from drivers.decoder import PlainText
from hil.errors import HilError
from hil.overwriting import note_inputs
from monitor.gnss.signals import SBAS_SATS, parse_sat, sat_name

Model = TypeVar("Model", bound=BaseModel)
#: The keys and list indices that lead to a value.
KeyPath = tuple[str | int, ...]

MAX_BYTES = 1 << 20
MAX_DEPTH = 32
#: With aliases expanded.
MAX_VALUES = 200_000
_LEADING_ZERO = re.compile(r"[-+]?0\d{1,9}")
#: By the character that the parser stumbled on.
_HINTS = {"'\\t'": " Indent with spaces, not tabs.", "'`'": " Leave out the lines with ```."}
#: Words that people try for a key, and that do not look like it.
_ALSO_CALLED = {"url": ("port", "device", "address", "source", "path", "file", "endpoint")}


class Document:
    """Holds nested values, and the place where each one was written."""

    def __init__(self, name: str = "settings") -> None:
        self.name = name
        self.values: dict[str, Any] = {}
        self._places: dict[KeyPath, str] = {}
        self._count = 0
        self._dotted_keys = True

    @classmethod
    def read(cls, path: Path) -> "Document":
        note_inputs(path)
        try:
            with path.open("rb") as stream:
                data = stream.read(MAX_BYTES + 1)
        except OSError as error:
            raise HilError(f"{path}: cannot be read ({error.strerror}).") from None
        return cls.parse(data, str(path))

    @classmethod
    def parse(cls, data: bytes, name: str, dotted_keys: bool = True) -> "Document":
        """Without `dotted_keys`, `a.b` is one key, as it must be where keys are users' names."""
        if len(data) > MAX_BYTES:
            raise HilError(
                f"{name}: larger than {MAX_BYTES >> 20} MiB, so not a YAML file of ours."
            )
        document = cls(name)
        document._dotted_keys = dotted_keys
        try:
            text, _ = webencodings.decode(data, "utf-8")
            loader = yaml.SafeLoader(text.replace("\N{NO-BREAK SPACE}", " "))
            root = loader.get_single_node()
            values = {} if root is None else document._convert(loader, root, ())
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            place = f", line {mark.line + 1}" if mark else ""
            hint = next((hint for seen, hint in _HINTS.items() if seen in str(error.problem)), "")
            raise HilError(f"{name}{place}: not valid YAML: {error.problem}.{hint}") from None
        except yaml.YAMLError:
            raise HilError(f"{name}: not a YAML file: it holds bytes that are not text.") from None
        except RecursionError:
            raise HilError(f"{name}: nested more than {MAX_DEPTH} deep.") from None
        if not isinstance(values, dict):
            raise HilError(f"{name}, line 1: expected lines of the form `key: value`.")
        document.values = values
        return document

    def _convert(self, loader: yaml.SafeLoader, node: yaml.Node, path: KeyPath) -> Any:
        place = self._place_of(node)
        self._places.setdefault(path, place)
        self._count += 1
        if len(path) > MAX_DEPTH or self._count > MAX_VALUES:
            raise HilError(f"{place}: more than {MAX_VALUES} values, or over {MAX_DEPTH} deep.")
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(loader, item, (*path, i)) for i, item in enumerate(node.value)]
        if not isinstance(node, yaml.MappingNode):
            self._refuse_garbled(node)
            if node.tag.endswith(":int") and _LEADING_ZERO.fullmatch(node.value):
                return int(node.value)  # a course of 040 is not octal
            try:
                return loader.construct_object(node)
            except (ValueError, KeyError, AttributeError) as error:
                raise HilError(f"{place}: {node.value!r} cannot be read: {error}.") from None

        written = {id(key) for key, _ in node.value}
        loader.flatten_mapping(node)  # resolves `<<: *anchor`, whose keys may be given again
        values: dict[str, Any] = {}
        seen = set()
        for key_node, value_node in node.value:
            self._refuse_garbled(key_node)
            key = str(key_node.value)
            if node.flow_style and value_node.value == "" and not value_node.style:
                raise HilError(
                    f"{self._place_of(key_node)}: `{key}` stands alone. Write a list as "
                    "[G05, G06], a decimal as 35.4, and a key with its value."
                )
            if key in seen:
                raise HilError(f"{self._place_of(key_node)}: `{key}` is given twice.")
            if id(key_node) in written:
                seen.add(key)
            parts = key.split(".") if self._dotted_keys else [key]
            self._note_place((*path, *parts), self._place_of(key_node))
            _put(values, parts, self._convert(loader, value_node, (*path, *parts)))
        return values

    def _refuse_garbled(self, node: yaml.Node) -> None:
        if "\N{REPLACEMENT CHARACTER}" in node.value:
            raise HilError(
                f"{self._place_of(node)}: it has characters in an unknown encoding. "
                "Save the file as UTF-8."
            )

    def _place_of(self, node: yaml.Node) -> str:
        return f"{self.name}, line {node.start_mark.line + 1}"

    def _note_place(self, path: KeyPath, place: str) -> None:
        for length in range(1, len(path)):
            self._places.setdefault(path[:length], place)
        self._places[path] = place

    def set(self, key: str, value: Any, place: str) -> None:
        """Overrides the value at a dotted key. `faults.0` or `faults[0]` is the first fault."""
        parts: list[Any] = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
        holder: Any = self.values
        inner: Any = holder
        start = 0
        for at, part in enumerate(parts):
            if isinstance(inner, list) and part.isdecimal():
                parts[at] = index = int(part)
                if index >= len(inner):
                    cause = f"{_dotted(tuple(parts[:at]))} has {len(inner)} entries, counted from 0"
                    raise HilError(f"{place}: {cause}.")
                if at == len(parts) - 1 or not isinstance(inner[index], dict):
                    inner[index] = value if at == len(parts) - 1 else {}
                holder = inner = inner[index]
                start = at + 1
            else:
                inner = inner.get(part) if isinstance(inner, dict) else None
        self._note_place(tuple(parts), place)
        if parts[start:]:
            _put(holder, parts[start:], value)

    def place(self, path: KeyPath) -> str:
        """Returns the place of a value, or of the nearest one around it: `station.yaml, line 7`."""
        known: KeyPath = ()
        for part in path:  # the tag of a union is in a path, but not in the document
            if (*known, part) in self._places:
                known = (*known, part)
        return self._places.get(known, self.name)

    def input_path(self, key: KeyPath, name: str) -> Path:
        """Finds a file from the document's folder, unless the command line named it."""
        folder = Path() if self.place(key).startswith("--set") else Path(self.name).parent
        note_inputs(path := folder / os.path.expanduser(name))  # noqa: PTH111 (it never raises)
        return path

    def error(self, path: KeyPath, cause: str) -> HilError:
        return HilError(f"{self.place(path)}: {_dotted(path)}: {cause}")

    def validate(self, model: type[Model]) -> Model:
        try:
            return model.model_validate(self.values)
        except ValidationError as error:
            if sum(self._match_choice(model, each) for each in error.errors()):
                return self.validate(model)
            # A misspelt key comes first: it is also why the right one is missing.
            problems = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
            raise HilError("\n".join(self._explain(model, each) for each in problems[:5])) from None

    def _match_choice(self, model: type[BaseModel], problem: Mapping[str, Any]) -> bool:
        """Puts `pa` for `PA`, and 1 for "1", where just one of the key's choices can be meant."""
        if problem["type"] != "literal_error" or not isinstance(given := problem["input"], str):
            return False
        by_key = [set(_choices(model, part)) for part in problem["loc"]]
        choices = next((each for each in reversed(by_key) if each), ())
        meant = [each for each in choices if _folded(each) == _folded(given)]
        value: Any = self.values
        holder: Any = None
        key: Any = None
        for part in problem["loc"]:  # the tag of a union is in a path, but not in the document
            with suppress(LookupError):
                if isinstance(value, dict if isinstance(part, str) else list):
                    holder, key, value = value, part, value[part]
        if len(meant) != 1 or holder is None or value != given or meant[0] == given:
            return False
        holder[key] = meant[0]
        return True

    def _explain(self, model: type[BaseModel], problem: Mapping[str, Any]) -> str:
        path, given = problem["loc"], problem["input"]
        if problem["type"] == "extra_forbidden":
            cause = f"unknown key. {_suggestion(model, path, given)}"
        elif problem["type"] == "missing":
            cause = "this key is required."
        elif problem["type"] == "model_type":
            cause = f"expected a group of keys, not {given!r}."
        else:
            cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
            shown = "" if isinstance(given, dict | list) else f" (found {given!r})"
            cause = f"{cause.rstrip('.')}{shown}."
        return str(self.error(path, cause)) if path else f"{self.name}: {cause}"


def _folded(word: Any) -> str:
    return unicodedata.normalize("NFKC", str(word)).strip().casefold()


def _put(values: dict[str, Any], parts: list[str], value: Any) -> None:
    for part in parts[:-1]:
        if not isinstance(values.get(part), dict):
            values[part] = {}
        values = values[part]
    if isinstance(value, dict) and isinstance(values.get(parts[-1]), dict):
        for key, inner in value.items():
            _put(values[parts[-1]], [key], inner)
    elif value is not None:  # a key with nothing after it keeps its default
        values[parts[-1]] = value


def _dotted(path: KeyPath) -> str:
    return "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in path).lstrip(".")


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)


def _choices(annotation: Any, key: str | int, is_under_key: bool = False) -> Iterator[Any]:
    """Yields the literal values that the fields of this name accept, at any depth of a model."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield from _choices(field.annotation, key, key in (name, field.alias))
    elif typing.get_origin(annotation) is typing.Literal:
        yield from typing.get_args(annotation) if is_under_key else ()
    else:
        for argument in typing.get_args(annotation):
            yield from _choices(argument, key, is_under_key)


def _keys(model: type[BaseModel], depth: int = 2) -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield field.alias or name
        for inner in _models_in(field.annotation) if depth > 1 else ():
            yield from (f"{name}.{key}" for key in _keys(inner, depth - 1))


def _suggestion(root: type[BaseModel], path: KeyPath, given: Any) -> str:
    models = [root]
    for part in path[:-1]:
        fields = [model.model_fields[part] for model in models if part in model.model_fields]
        # A list's index is no tag, though it may equal some field's default.
        tagged = [
            model
            for model in models
            if isinstance(part, str) and any(f.default == part for f in model.model_fields.values())
        ]
        models = [m for f in fields for m in _models_in(f.annotation)] or tagged or models
    keys = list(dict.fromkeys(key for model in models for key in _keys(model)))
    typed = str(path[-1])
    if isinstance(given, dict) and len(given) == 1:
        typed += f".{next(iter(given))}"
    last = typed.lower().rpartition(".")[2]
    close = [key for key in keys if key.endswith(f".{last}")]
    close = difflib.get_close_matches(typed.lower(), close, 1, 0)
    close = close or [key for key in keys if typed.lower() in _ALSO_CALLED.get(key, ())]
    close = close or difflib.get_close_matches(typed.lower(), keys, 1, 0.6)
    if close:
        return f"Did you mean `{_dotted((*path[:-1], close[0]))}`?"
    return f"Known here: {', '.join(key for key in keys if '.' not in key)}."


def yaml_text(values: Mapping[str, Any], width: int = 80) -> str:
    """Writes values in their own order, with the innermost lists and groups on one line."""
    return yaml.safe_dump(
        values, sort_keys=False, default_flow_style=None, allow_unicode=True, width=width
    )


def read_named(setting: str, name: str, remedy: str) -> bytes:
    """Reads the file that a setting names."""
    note_inputs(os.path.expanduser(name))  # noqa: PTH111 (it never raises)
    try:
        return Path(name).expanduser().read_bytes()
    except OSError as error:
        raise HilError(f"{setting}: {name}: {error.strerror}. {remedy}") from None


def _number(given: Any) -> Any:
    try:
        if not isinstance(given, bool):
            return given if isinstance(given, int) else float(given)
    except (TypeError, ValueError):
        pass
    raise ValueError("should be a plain number, in the unit that ends the key's name")


def _text(given: Any) -> Any:
    if isinstance(given, float):
        raise ValueError("should be in quotes, since a number would lose the 0 of 2.10")
    return given if isinstance(given, list | dict) else str(given)


def _satellite(given: Any) -> int:
    return parse_sat(str(given))


def _geo(given: Any) -> int:
    if (sat := _satellite(given)) not in SBAS_SATS:
        raise ValueError("should be a GEO: a PRN from 120 to 158, or a name such as S31")
    return sat


def _listed(given: Any) -> Any:
    """One value stands for a list of one."""
    return given if isinstance(given, list | tuple) else [given]


def as_list(given: Any) -> Any:
    """Reads `a,b` as a list of two, since `--set` gives only text, and one value as a list."""
    if isinstance(given, str):
        return [part.strip() for part in given.strip().strip("[]").split(",") if part.strip()]
    return _listed(given)


Items = BeforeValidator(as_list)
Listed = BeforeValidator(_listed)
Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
Text = Annotated[str, BeforeValidator(_text)]
Latitude = Annotated[Number, Field(ge=-90, le=90)]
Longitude = Annotated[Number, Field(ge=-180, le=360)]
Height = Annotated[Number, Field(ge=-1000, le=20_000)]
Metres = Annotated[Number, Field(ge=-1e6, le=1e6)]
Rate = Annotated[Number, Field(ge=-100, le=100)]
Satellite = Annotated[int, BeforeValidator(_satellite), PlainSerializer(sat_name)]
Geo = Annotated[int, BeforeValidator(_geo)]
Satellites = Annotated[list[Satellite], Listed, Field(min_length=1)]
Names = Annotated[list[str], Listed, Field(min_length=1)]


_STATION_KEY = re.compile(
    rb"""^[ {"']*((stations|sbas_sources)["']? *:|version *: *\d+\s*$)""", re.M | re.I
)


def is_station_file(target: str) -> bool:
    """Tells by content, or else by name, so that a broken station file is not read as a log."""
    if "://" in target:
        return False
    with suppress(OSError):
        if Path(target).is_file():
            with Path(target).open("rb") as file:
                head = PlainText().feed(file.read(1 << 14))
            if b"\0" not in head and _STATION_KEY.search(head):
                return True
    return target.lower().endswith((".yaml", ".yml"))
