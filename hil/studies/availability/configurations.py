"""The configurations that a study's file asks for, each complete and checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.documents import Document, KeyPath
from hil.errors import HilError
from hil.studies.availability.schema import PREDICTION_KEYS, RECORDING_KEYS, Configuration, Study
from monitor.settings import EngineSettings

UDRE_NAMES = {
    "baseline": "baseline UDRE",
    "covariance": "covariance UDRE",
    "no-mt28": "UDRE without MT28",
    "constant": "constant UDRE",
}


@dataclass(frozen=True)
class Chosen:
    name: str
    values: Configuration
    document: Document
    #: Where its own keys stand in the document, and which those are.
    own_path: KeyPath = ()
    own_keys: frozenset[str] = frozenset()

    @property
    def dual(self) -> bool:
        return self.values.frequency == "dual"

    @property
    def settings(self) -> EngineSettings:
        return EngineSettings(user=self.values.user, dual=self.values.dual, sbas=self.values.sbas)

    def _path(self, key: str, *rest: str | int) -> KeyPath:
        return (*self.own_path, key, *rest) if key in self.own_keys else (key, *rest)

    def error(self, cause: str, key: str, *rest: str | int) -> HilError:
        return self.document.error(self._path(key, *rest), cause)

    def file(self, key: str, name: str) -> Path:
        """Relative to the study's file, unless the command line named it."""
        typed = self.document.place(self._path(key)).startswith("--set")
        return (Path() if typed else Path(self.document.name).parent) / Path(name).expanduser()


def _merged(common: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    both = {
        key: common[key] | own[key]
        for key in common.keys() & own.keys()
        if isinstance(own[key], dict)
    }
    return common | own | both


def _completed(given: dict[str, Any]) -> Configuration:
    values = Configuration.model_validate(given)
    implied = values.levels in ("fault-aware", "optimised") or values.user.service == "dfmc"
    return Configuration.model_validate({"frequency": "dual"} | given) if implied else values


def _label(values: Configuration) -> str:
    parts = ["L1/L5" if values.frequency == "dual" else "L1"]
    parts.append("as broadcast" if values.recording else UDRE_NAMES[values.udre.model])
    return ", ".join(parts + [f"{values.levels} levels"] * (values.levels != "standard"))


def _by_default(common: dict[str, Any], document: Document) -> list[Chosen]:
    """One and two frequencies, and the paper's two UDREs, as far as the file leaves them open."""
    base, choices = _completed(common), [dict[str, Any]()]
    if not base.recording:
        fixed = "frequency" in base.model_fields_set
        frequencies = [base.frequency] if fixed else ["single", "dual"]
        fixed = "model" in base.udre.model_fields_set
        models = [base.udre.model] if fixed else ["baseline", "covariance"]
        choices = [{"frequency": f, "udre": {"model": m}} for f in frequencies for m in models]
    completed = [_completed(_merged(common, each)) for each in choices]
    return [Chosen(_label(each), each, document) for each in completed]


def _check(chosen: Chosen) -> None:
    values = chosen.values
    if not chosen.dual and values.levels in ("fault-aware", "optimised"):
        raise chosen.error(
            "these levels need `frequency: dual`. They allow for one faulty range, and the "
            "ionosphere can spoil several.",
            "levels",
        )
    if not chosen.dual and values.user.service == "dfmc":
        raise chosen.error("the L5 service needs `frequency: dual`.", "user", "service")
    if values.user.mode == "npa" and not (values.recording and values.levels == "standard"):
        cause = "only a recording with standard levels is mapped in non-precision approach."
        raise chosen.error(cause, "user", "mode")


def _refuse_idle_keys(study: Study, all_chosen: Sequence[Chosen]) -> None:
    """A key that changes nothing would let its writer believe in a map that was not made."""
    for keys, recorded, cause in (
        (PREDICTION_KEYS, True, "a recording is mapped as it was broadcast, without this key."),
        (RECORDING_KEYS, False, "this key applies only to a `recording`."),
    ):
        deaf = [each for each in all_chosen if bool(each.values.recording) == recorded]
        common = study.model_fields_set if len(deaf) == len(all_chosen) else set()
        for each in deaf:
            for key in keys:
                if key in each.own_keys | common:
                    raise each.error(cause, key)


def _refuse_idle_constants(study: Study, all_chosen: Sequence[Chosen]) -> None:
    """One at the top of the file needs only one configuration that uses it."""
    for section, key in (("udre", "udrei"), ("udre", "sigma_m"), ("give", "givei")):
        deaf = [each for each in all_chosen if getattr(each.values, section).model != "constant"]
        if key in getattr(study, section).model_fields_set and len(deaf) < len(all_chosen):
            continue
        for each in deaf:
            if key in getattr(each.values, section).model_fields_set:
                raise each.error(f"this key needs `{section}.model: constant`.", section, key)


def configurations(study: Study, document: Document) -> list[Chosen]:
    keys = set(Configuration.model_fields)
    common = study.model_dump(include=keys, exclude_unset=True)
    found = [] if study.configurations else _by_default(common, document)
    for index, entry in enumerate(study.configurations or ()):
        own, path = entry.model_dump(include=keys, exclude_unset=True), ("configurations", index)
        if entry.name in (each.name for each in found):
            raise document.error((*path, "name"), f"`{entry.name}` is given twice.")
        values = _completed(_merged(common, own))
        found.append(Chosen(entry.name, values, document, path, frozenset(own)))
    _refuse_idle_keys(study, found)
    _refuse_idle_constants(study, found)
    for each in found:
        _check(each)
    return found


def pairs(study: Study, names: Sequence[str], document: Document) -> list[tuple[str, str]]:
    """Those that are set side by side: in twos, and an odd one out beside the first."""
    for index, pair in enumerate(study.compare or ()):
        for name in pair:
            if name not in names:
                cause = f"no configuration is named `{name}`. There are: {'; '.join(names)}."
                raise document.error(("compare", index), cause)
    if study.compare is not None:
        return list(dict.fromkeys(study.compare))
    in_twos = list(zip(names[::2], names[1::2], strict=False))
    return in_twos + [(names[0], names[-1])] * (len(names) % 2 == 1 and len(names) > 1)
