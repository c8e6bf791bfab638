"""The `hil` command."""

import atexit
import gc
import os
import sys
from typing import Any

import typer
from typer.core import TyperCommand

from hil.commands import compare, decode, replay, run, simulate, study, test
from hil.errors import HilError
from hil.garbage import collect_seldom
from hil.overwriting import Outputs

EXIT_BAD_INPUT = 2


class _Command(TyperCommand):
    """Refuses an option that is given twice, of which the parser would keep only the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        *_, given = self.make_parser(ctx).parse_args(args=list(args))
        for each in given:
            if given.count(each) > 1 and not (each.multiple or getattr(each, "is_flag", False)):
                ctx.fail(f"{each.opts[0]} is given twice. Give it once.")
        return super().parse_args(ctx, args)


app = typer.Typer(
    name="hil",
    help="An SBAS integrity bench: protection levels and ground monitors from GNSS receivers "
    "and their logs. Nothing here is certified.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command(cls=_Command)(simulate.demo)
app.command(cls=_Command)(decode.decode)
app.command(cls=_Command)(replay.replay)
app.command(cls=_Command)(replay.explain)
app.command(cls=_Command)(run.run)
app.command(cls=_Command)(simulate.simulate)
app.command(cls=_Command)(test.test)
app.command(cls=_Command)(test.device)
app.command(cls=_Command)(compare.compare)
app.command(cls=_Command)(decode.correlate)
app.command(cls=_Command)(replay.calibrate)
app.command(cls=_Command)(study.study)
app.command(cls=_Command)(decode.export)
app.command(cls=_Command)(run.keys)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"sbas-hil {version('sbas-hil')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass


def main() -> None:
    # Our arrays are small, and a pool of BLAS threads only costs time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_seldom()
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    if any("@" in each for each in sys.argv):  # so that no message can quote a password
        from drivers.transports.address import set_password_aside

        sys.argv = list(map(set_password_aside, sys.argv))
    try:
        with Outputs():  # It notes the inputs that are read before a command claims its outputs.
            app()
    except HilError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
    except OSError as error:  # such as a full disk behind standard output
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}.", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
