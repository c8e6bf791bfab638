"""What `--to` and `--speed` mean, for any stream of timed bytes."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path

from drivers.transports.address import Address, parse_address
from drivers.transports.link import LinkError, LinkLost
from drivers.transports.opening import open_link
from hil.errors import HilError
from hil.player.answers import answerer
from hil.player.pacing import Player
from hil.stopping import stop_on_signals


def play_to(
    to: str,
    pieces: Iterable[tuple[int, bytes]],
    speed: str | None,
    protocol: str,
    overwrite: bool,
    tell: Callable[[str], None],
) -> None:
    """Print the address, then play until the end or a signal. `protocol` picks the answers."""
    try:
        address = parse_address(to, sending=True)
        factor = _parse_speed(speed, address)
        if address.kind == "file" and Path(address.path).is_file() and not overwrite:
            raise HilError(f"{address.path} exists. Choose another --to, or add --overwrite.")
        with open_link(address) as link, stop_on_signals() as stop:
            if address.kind != "stdio":
                print(link.url, flush=True)
            if not link.wait_for_peer(0):
                tell(f"Waiting for a reader, such as: hil run '{link.url}'")
            player = Player(link, factor, answerer(protocol), stop)
            player.play(pieces)
    except LinkError as error:
        raise HilError(str(error)) from None
    except LinkLost as error:
        raise HilError(f"{to}: {error}.") from None
    unheard = f"; {player.bytes_unheard:,} more had no reader" * bool(player.bytes_unheard)
    tell(f"Sent {player.bytes_sent:,} bytes{unheard}.")


def _parse_speed(text: str | None, address: Address) -> float:
    if text is None:
        return math.inf if address.kind in ("file", "stdio") else 1.0
    try:
        speed = math.inf if text.lower() == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed >= 0:
        raise HilError(f"--speed {text}: expected a number such as 10 or 0.5, or max.")
    return speed or math.inf  # to many tools, 0 means no pacing
