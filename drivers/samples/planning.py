"""From what is known about samples to what the correlator looks for, or to what is missing."""

from drivers.decoder import InputError
from drivers.samples.description import Description
from drivers.samples.unpackers import PACKED, TYPE_NAMES
from firmware_specs.samples import FITWDP_IF_HZ, FITWDP_RATE_HZ
from monitor.correlator.bank import Plan
from monitor.correlator.modulations import L1CA, L5Q, Modulation

_FASTEST_HZ = 500e6


def make_plans(described: Description, centre_hz: float | None) -> tuple[list[Plan], bool]:
    """The plans, and whether they are guesses at the band, of which at most one is right."""
    if described.dtype is None:
        raise InputError(f"the type of its samples is not known. Give --dtype: {TYPE_NAMES}.")
    rate_hz = _rate_hz(described)
    is_complex = not described.dtype.startswith("r")
    is_tuned = described.if_hz is None and centre_hz
    plans, refusals = [], []
    for modulation in described.modulations or (L1CA, L5Q):
        if_hz = _if_hz(described, modulation, centre_hz if is_tuned else None)
        asked = described.sats or modulation.usual_sats
        sats = tuple(sat for sat in asked if sat in modulation.sats)
        plan = Plan(
            modulation,
            rate_hz,
            if_hz,
            is_complex,
            sats,
            described.integration_s,
            described.max_doppler_hz,
            described.inverted,
        )
        if refusal := _refusal(plan, centre_hz if is_tuned else None):
            refusals.append(refusal)
        else:
            plans.append(plan)
    if refusals and (described.modulations or not plans):
        raise InputError(refusals[0])
    bands = {plan.modulation.band for plan in plans}
    return plans, len(bands) > 1 and described.dtype != PACKED and not is_tuned


def _rate_hz(described: Description) -> float:
    rate_hz = described.rate_hz
    if rate_hz is None and described.dtype == PACKED:
        return FITWDP_RATE_HZ
    if rate_hz is None:
        raise InputError("the sample rate is not known. Give it in hertz, as in --rate 24e6.")
    if rate_hz > _FASTEST_HZ:
        raise InputError(f"the rate of {rate_hz:g} Hz is above the limit of {_FASTEST_HZ:g} Hz.")
    return rate_hz


def _if_hz(described: Description, modulation: Modulation, centre_hz: float | None) -> float:
    is_real = str(described.dtype).startswith("r")
    if centre_hz and not (is_real and centre_hz == modulation.carrier_hz):
        return modulation.carrier_hz - centre_hz
    if described.dtype == PACKED:
        return _packed_if_hz(described, modulation)
    if described.if_hz is None and is_real:
        raise InputError("real samples need their intermediate frequency, as in --if 6e6.")
    return described.if_hz or 0.0


def _packed_if_hz(described: Description, modulation: Modulation) -> float:
    """One IF can be stated for two bands: it is that of the band whose usual IF is nearer."""
    stated_hz = described.if_hz
    if stated_hz is None:
        return FITWDP_IF_HZ[modulation.band]
    bands = [each.band for each in described.modulations or (L1CA, L5Q)]
    meant = min(bands, key=lambda band: abs(FITWDP_IF_HZ[band] - stated_hz))
    return stated_hz if meant == modulation.band else FITWDP_IF_HZ[modulation.band]


def _refusal(plan: Plan, centre_hz: float | None) -> str:
    name, least_hz = plan.modulation.name, plan.modulation.chip_hz * (1 if plan.is_complex else 2)
    if plan.rate_hz < least_hz:
        return (
            f"the rate of {plan.rate_hz:g} Hz is too low for {name}, which needs "
            f"{least_hz / 1e6:g} million samples a second. The rate is in hertz, as in 24e6."
        )
    if centre_hz and abs(plan.if_hz) >= plan.rate_hz / 2:
        return (
            f"tuned to {centre_hz / 1e6:g} MHz at {plan.rate_hz / 1e6:g} Msps, it does not hold "
            f"{name} at {plan.modulation.carrier_hz / 1e6:g} MHz. If it does, give --if."
        )
    if not plan.sats:
        return f"none of the PRNs has {name}. SBAS satellites send L1CA and L5I."
    return ""
