"""Drafts a station file for what is found on a port."""

import json
from collections.abc import Callable

import numpy as np

from drivers.decoder import InputError
from drivers.protocols import NOVATEL, SBF, UBX
from firmware_specs import novatel, sbf, ubx
from hil.errors import HilError
from hil.live.link_input import LinkInput
from hil.live.station import Plan
from hil.output.counts import Contents
from monitor.receivers import Position

#: Time for a search through all baud rates.
_DRAFT_S = 20.0
_DRAFT_EPOCHS = 3
#: The first profile whose message is in the stream is named in a draft.
_TELLING_MESSAGES = {
    "ublox-legacy": UBX.id_text(ubx.Id.RXM_RAW),
    "ublox-f9": UBX.id_text(ubx.Id.NAV_PL),
    "septentrio-sqm": SBF.id_text(sbf.Id.SQMSamples.value),
    "septentrio": SBF.id_text(sbf.Id.MeasEpoch.value),
    "novatel-g2": NOVATEL.id_text(novatel.Id.ALLSQMI.value),
    "novatel-oem4": NOVATEL.id_text(novatel.Id.RAWWAASFRAME.value),
    "novatel-oem6": NOVATEL.id_text(novatel.Id.RAWSBASFRAME.value),
}


def draft_station(plan: Plan, tell: Callable[[str], None], duration_s: float | None) -> str:
    """A station file for what the plan's one source shows within a few epochs."""
    if len(plan.connections) > 1:
        raise HilError("--print-station looks at one port. Give its URL.")
    (address, configure), setup = plan.connections[0], plan.setup
    name, position = setup.receivers[0].name, setup.receivers[0].position
    link = LinkInput(
        address,
        tell,
        duration_s or _DRAFT_S,
        setup.reference_week,
        setup.sources[0].profile,
        configure,
    )
    contents, fixes = Contents(), list[tuple[float, float, float]]()
    try:
        for records in link:
            contents.add(records)
            own = records.solutions[np.isfinite(records.solutions.height_m)]
            fixes += zip(own.latitude_deg, own.longitude_deg, own.height_m, strict=True)
            if contents.epochs.count >= _DRAFT_EPOCHS or contents.frames.count >= 30:
                break
    except InputError as error:
        raise HilError(str(error)) from None
    profile = next(
        (p for p, key in _TELLING_MESSAGES.items() if key in link.tally.frames_by_id), ""
    )
    lines = [
        f"# Found on {contents.describe(link.name, link.tally)}",
        "version: 1",
        "stations:",
        f"  - name: {json.dumps(name, ensure_ascii=False)}",
        *_position_lines(position, fixes),
        "    receivers:",
        f"      - url: {json.dumps(link.name, ensure_ascii=False)}",
        *[f"        baud: {link.source.baud}"] * bool(link.source.baud),
        *[f"        profile: {profile}"] * bool(profile),
        "        configure: false  # true switches the needed messages on, until power-off",
        "# sbas_sources:",
        "#   - url: tcp://127.0.0.1:5000",
        "# user:",
        "#   mode: auto",
        "# live:",
        "#   publish: zmq+tcp://127.0.0.1:5560",
    ]
    return "\n".join(lines)


def _position_lines(given: Position | None, fixes: list[tuple[float, float, float]]) -> list[str]:
    units = "degrees north, degrees east, metres above the ellipsoid"
    if given:
        return [f"    position: {list(given)}  # {units}"]
    advice = f"    # A surveyed position gives the errors and the position monitors: {units}."
    if not fixes:
        return [advice, "    # position: [LAT, LON, HEIGHT]"]
    own = "{:.7f}, {:.7f}, {:.2f}".format(*np.median(fixes, axis=0))
    return [advice, f"    # position: [{own}]  # the receiver's own fix, not surveyed"]
