"""Receiver profiles: baud rates, the commands that switch the needed messages on, tap offsets."""

import re
from importlib.resources import files
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from firmware_specs.correlators import Correlators

Protocol = Literal["ubx", "sbf", "novatel"]
Byte = Annotated[int, Field(ge=0, le=0xFF)]

_FOLDER = files("firmware_specs") / "profiles"
#: Text commands that write or erase the receiver's non-volatile memory.
_PERSISTENT = re.compile(
    r"\b(save\w*|freset|nvmrestore|exeCopyConfigFile|eccf|exeResetReceiver|erst)\b", re.IGNORECASE
)
#: Bytes in the value of a u-blox configuration key, by the key's top hex digit.
_UBX_VALUE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8}


def ubx_value_bytes(key: int) -> int:
    if key >> 28 not in _UBX_VALUE_BYTES:
        raise ValueError(f"{key:#x} is not a u-blox configuration key")
    return _UBX_VALUE_BYTES[key >> 28]


class Command(BaseModel):
    """One start-up command, in exactly one of four forms. None of them outlives a power cycle."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    purpose: str
    #: A refusal is reported, but does not make the configuration fail.
    optional: bool = False
    #: Septentrio and NovAtel. `{port}` stands for the port that the receiver's prompt names.
    line: Annotated[str, Field(pattern=r"^[ -~]{1,500}$")] | None = None
    #: u-blox CFG-MSG: the class and id of a message to send at every epoch on this port.
    enable: tuple[Byte, Byte] | None = None
    #: u-blox CFG-RATE.
    period_ms: Annotated[int, Field(ge=25, le=0xFFFF)] | None = None
    #: u-blox CFG-VALSET, to the RAM layer.
    keys: Annotated[dict[int, int], Field(min_length=1, max_length=64)] | None = None

    @field_validator("line")
    @classmethod
    def _is_volatile(cls, line: str | None) -> str | None:
        if line and (found := _PERSISTENT.search(line)):
            raise ValueError(f"{found[0]} changes the receiver for good, which a profile may not")
        return line

    @field_validator("keys", mode="before")
    @classmethod
    def _keys_may_be_text(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        return {int(key, 0) if isinstance(key, str) else key: value for key, value in keys.items()}

    @field_validator("keys")
    @classmethod
    def _values_fit(cls, keys: dict[int, int] | None) -> dict[int, int] | None:
        for key, value in (keys or {}).items():
            if not 0 <= value < 256 ** ubx_value_bytes(key):
                raise ValueError(f"{value} does not fit the key {key:#x}")
        return keys

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if [self.line, self.enable, self.period_ms, self.keys].count(None) != 3:
            raise ValueError("a command needs exactly one of line, enable, period_ms and keys")
        return self


class Profile(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    version: Literal[1]
    title: str
    protocol: Protocol
    #: Serial rates to try first, the factory setting leading.
    baud_rates: tuple[Annotated[int, Field(gt=0)], ...] = ()
    #: With no profile named, those that have a rank are tried in its order. The first whose
    #: first command is accepted is taken, so that command should be one that only it knows.
    rank: int | None = None
    commands: tuple[Command, ...] = ()
    correlators: Correlators | None = None

    @model_validator(mode="after")
    def _commands_suit_protocol(self) -> Self:
        for command in self.commands:
            if (command.line is None) != (self.protocol == "ubx"):
                raise ValueError(
                    f"'{command.purpose}' is no command for a {self.protocol} receiver"
                )
        return self


def profile_names() -> list[str]:
    return sorted(each.name.removesuffix(".yaml") for each in _FOLDER.iterdir())


def builtin_profile(name: str) -> Profile:
    """One of `profile_names()`."""
    return Profile.model_validate(yaml.safe_load((_FOLDER / f"{name}.yaml").read_bytes()))


def ranked_profiles() -> list[Profile]:
    """The profiles to try on an unknown receiver, in order."""
    profiles = map(builtin_profile, profile_names())
    return sorted((p for p in profiles if p.rank is not None), key=lambda p: p.rank or 0)
