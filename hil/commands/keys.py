"""`hil keys`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from hil.commands import options
from hil.errors import HilError


def keys(
    name: Annotated[
        Path,
        Argument(
            metavar="NAME", help="Such as keys/monitor, for monitor.key and .key_secret there."
        ),
    ],
) -> None:
    """Make a pair of keys, for ZeroMQ links that leave this computer."""
    from drivers.transports.curve import make_keys
    from drivers.transports.link import LinkError

    if name.is_dir():
        raise HilError(f"{name} is a folder. Name the keys too, as in {name / 'monitor'}.")
    try:
        public, secret = make_keys(name)
    except LinkError as error:
        raise HilError(str(error)) from None
    print(public, secret, sep="\n")
    options.tell(
        f"Give {public.name} to the other end, and keep {secret.name} here. "
        f"Then add to the URL: ?key={secret}&peers=THEIRS.key"
    )
