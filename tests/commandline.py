"""Run `hil` in this process, as a user would from a shell."""

import contextlib
import csv
import io
import sys
from typing import NamedTuple
from unittest import mock

from hil.cli import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def hil(*arguments):
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["hil", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code
    return Outcome(code, out.getvalue(), err.getvalue())


def table(path):
    with path.open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))
