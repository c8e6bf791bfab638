"""A self-contained page of titled sections."""

import re
from collections.abc import Iterable, Sequence
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from hil.errors import HilError
from hil.report.markup import Html, joined, tag

#: The browser itself refuses any request, whatever a script may try.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)


def plotly_script() -> Html:
    """That of the installed package, found without importing it."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise HilError("The report needs plotly. Install it, or use --set output.report=false.")
    return Html((Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8"))


def _asset(name: str) -> Html:
    return Html(files("hil.report").joinpath(name).read_text("utf-8"))


def page(title: str, subtitle: str, sections: Sequence[tuple[str, Iterable[Html]]]) -> str:
    """A section with no content is left out."""
    links, bodies = [], []
    for heading, parts in sections:
        if content := joined(parts):
            anchor = re.sub(r"[^a-z0-9]+", "-", heading.lower()).strip("-")
            links.append(tag("a", heading, href=f"#{anchor}"))
            bodies.append(tag("section", tag("h2", heading), content, id=anchor))
    header = tag("header", tag("h1", title), tag("p", subtitle))
    return "\n".join(
        [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<link rel="icon" href="data:,">',
            tag("title", title),
            tag("style", _asset("page.css")),
            "</head><body>",
            tag("nav", *links),
            tag("main", header, tag("noscript", "The figures need JavaScript."), *bodies),
            "<script>",
            plotly_script(),
            "</script>",
            tag("script", _asset("page.js")),
            "</body></html>\n",
        ]
    )
