"""`hil study sqm`: the largest user error that the signal quality monitor can miss."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from firmware_specs.sbas import l5
from hil.calibration import load_calibration
from hil.documents import Document
from hil.scale import Pool
from hil.studies import sqm_report
from hil.studies.sqm_report import Case
from hil.studies.study import Findings
from monitor.deformation import threat_space
from monitor.deformation.peak import Deformation
from monitor.deformation.threat_space import ThreatGrid, UserRegion, described
from monitor.deformation.user_errors import UserErrors, user_errors
from monitor.dual.error_model import L1_FACTOR, L5_FACTOR
from monitor.records import Band
from monitor.sbas.indices import SIGMA_UDRE_M, UDREI_NOT_MONITORED
from monitor.settings import K_VERTICAL, Section, SqmSettings
from monitor.sqm.expectations import TYPICAL_CODE
from monitor.sqm.metrics import CHIP_SHAPE, OPTIMISED
from monitor.sqm.optimisation import optimised_metrics
from monitor.sqm.protection import Sweep, largest_undetected, lowest_index
from monitor.table import Floats

Threats = Annotated[list[ThreatGrid], Field(min_length=1)]
Users = Annotated[list[UserRegion], Field(min_length=1)]
Sigmas = Annotated[list[Annotated[float, Field(gt=0)]], Field(min_length=1, max_length=15)]

#: Thresholds as multiples of Tmax, to show what a site with more multipath would get.
_WIDER = (2, 4, 8)
_CHUNK_THREATS = 128


class SqmStudy(Section):
    version: Literal[1] = 1
    sqm: SqmSettings = SqmSettings()
    #: A threat counts as caught if it stands this many sigmas above the threshold.
    k_md: float = Field(default=3.09, ge=0, le=10)
    #: An error limit is this many times σ_UDRE or σ_DFRE.
    k_limit: float = Field(default=K_VERTICAL, gt=0)
    #: By DFREI. A broadcast sets them in MT37; these are the smallest that it can.
    sigma_dfre_m: Sigmas = l5.DFRE_OFFSET_M.tolist()
    l1_threats: Threats = threat_space.L1_THREATS
    l5_threats: Threats = threat_space.L5_THREATS
    l1_users: Users = threat_space.L1_USERS
    dual_l1_users: Users = threat_space.DUAL_L1_USERS
    dual_l5_users: Users = threat_space.DUAL_L5_USERS


def run(document: Document, tell: Callable[[str], None], pool: Pool) -> Findings:
    study = document.validate(SqmStudy)
    file = load_calibration(study.sqm)
    learned = file.content(study.sqm) if file else None
    sweeps = {}
    for band, key in (Band.L1, "l1_threats"), (Band.L5, "l5_threats"):
        if not any(any(True for _ in grid.deformations()) for grid in getattr(study, key)):
            raise document.error((key,), "a lag of 0 is no threat.")
        sweeps[band] = Sweep(band, getattr(study, key), study.sqm, learned)

    udre_m = study.k_limit * SIGMA_UDRE_M[:UDREI_NOT_MONITORED]
    dfre_m = study.k_limit * np.array(study.sigma_dfre_m)
    cases = []
    for key, title, band, users, factor, index, limits_m in (
        ("l1", "L1 users", Band.L1, study.l1_users, 1.0, "UDREI", udre_m),
        (
            "dual_l1",
            "L1/L5 users, L1 fault",
            Band.L1,
            study.dual_l1_users,
            L1_FACTOR,
            "DFREI",
            dfre_m,
        ),
        (
            "dual_l5",
            "L1/L5 users, L5 fault",
            Band.L5,
            study.dual_l5_users,
            L5_FACTOR,
            "DFREI",
            dfre_m,
        ),
    ):
        errors = _errors(sweeps[band], users, pool, f"{title}, {len(sweeps[band].threats)} threats")
        errors = errors._replace(largest_m=factor * errors.largest_m)
        sure_shares = sweeps[band].sure_shares(study.k_md)
        cases.append(Case(key, title, sweeps[band], errors, sure_shares, index, limits_m))

    summary = {
        "calibration": file and {"name": file.name, "sha256": file.sha256},
        "cases": {case.key: _summary(case) for case in cases},
        "optimised_metrics": _metrics(cases[0]),
        "settings": study.model_dump(exclude_none=True),
    }
    sections = sqm_report.sections(cases, summary)
    return Findings("Signal deformation study", summary, sections, sqm_report.lines(summary))


class _Chunk(NamedTuple):
    band: Band
    threats: list[Deformation]
    reference_m: Floats
    users: list[UserRegion]


def _errors_of(chunk: _Chunk) -> UserErrors:
    return user_errors(TYPICAL_CODE[chunk.band], chunk.threats, chunk.reference_m, chunk.users)


def _errors(sweep: Sweep, users: list[UserRegion], pool: Pool, label: str) -> UserErrors:
    starts = range(0, len(sweep.threats), _CHUNK_THREATS)
    slices = (slice(start, start + _CHUNK_THREATS) for start in starts)
    chunks = [_Chunk(sweep.band, sweep.threats[at], sweep.reference_m[at], users) for at in slices]
    parts = list(pool.map(_errors_of, chunks, label))
    return UserErrors(
        np.concatenate([part.largest_m for part in parts]),
        [user for part in parts for user in part.users],
        parts[0].receivers_tried,
    )


def _summary(case: Case) -> dict[str, Any]:
    shares = {"network": case.sweep.floor_share, "single_receiver": 1.0}
    shares |= {f"{times}_tmax": float(times) for times in _WIDER}
    return {
        "title": case.title,
        "index": case.index_name,
        "calibrated": case.sweep.is_calibrated,
        "threats": len(case.sweep.threats),
        "user_receivers": case.errors.receivers_tried,
        "largest_error_m": round(float(case.errors.largest_m.max()), 3),
        "tmax": [float(f"{each:.4g}") for each in case.sweep.widest],
        "limits_m": case.limits_m.round(3).tolist(),
        "undetected": {name: _undetected(case, share) for name, share in shares.items()},
    }


def _undetected(case: Case, share: float) -> dict[str, Any]:
    error_m, threat = largest_undetected(case.errors.largest_m, case.sure_shares, share)
    return {
        "threshold_share": round(share, 4),
        "error_m": float(np.ceil(error_m * 1000) / 1000),
        "lowest_index": lowest_index(error_m, case.limits_m),
        "threat": None if threat is None else described(case.sweep.threats[threat]),
        "user": None if threat is None else case.errors.users[threat].described(case.sweep.band),
    }


def _metrics(case: Case) -> dict[str, Any]:
    sweep, errors_m = case.sweep, case.errors.largest_m
    derived = optimised_metrics(sweep.signatures, errors_m, sweep.covariance)

    def worst_m_per_sigma(*weights: np.ndarray) -> float:
        """The most user error for each sigma of response, in one second at 45 dB-Hz."""
        stacked = np.vstack(weights)
        sigmas = np.sqrt(np.diag(stacked @ sweep.covariance @ stacked.T) / 10**4.5)
        responses = (np.abs(sweep.signatures @ stacked.T) / sigmas).max(axis=1)
        return round(float((errors_m / responses).max()), 3)

    return {
        "derived": derived.tolist(),
        "in_use": OPTIMISED.tolist(),
        "agree": bool(np.abs(derived - OPTIMISED).max() < 0.01),
        "worst_m_per_sigma": {
            "chip_shape_alone": worst_m_per_sigma(CHIP_SHAPE),
            "with_derived": worst_m_per_sigma(CHIP_SHAPE, derived),
            "with_those_in_use": worst_m_per_sigma(CHIP_SHAPE, OPTIMISED),
        },
    }
