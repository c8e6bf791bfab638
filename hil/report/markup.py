"""HTML in which every plain string is escaped, so that text from an input stays text."""

import html
from collections.abc import Iterable, Sequence

from hil.output.wording import ABSENT


class Html(str):
    """Markup, as against text."""


def joined(parts: Iterable[object]) -> Html:
    return Html("".join(_markup(part) for part in parts))


def _markup(part: object) -> str:
    if isinstance(part, Html):
        return part
    # A file name may hold bytes that are no character.
    return html.escape(ABSENT if part is None else str(part)).encode(errors="replace").decode()


def tag(name: str, *content: object, css: str = "", **attributes: str) -> Html:
    given = {"class": css, **attributes} if css else attributes
    listed = "".join(f' {key}="{_markup(value)}"' for key, value in given.items())
    return Html(f"<{name}{listed}>{joined(content)}</{name}>")


def note(*content: object) -> Html:
    """How to read what stands beside it."""
    return tag("p", *content, css="note")


def absent(*content: object) -> Html:
    """Why there is nothing to show."""
    return tag("p", *content, css="absent")


def flagged(content: object, when: object = True, css: str = "fail") -> object:
    return tag("span", content, css=f"flag {css}") if when else content


def bullets(items: Iterable[object]) -> Html:
    return tag("ul", *(tag("li", item) for item in items))


def folded(title: str, *content: object) -> Html:
    return tag("details", tag("summary", title), *content)


def facts(rows: Iterable[tuple[str, object]]) -> Html:
    return tag("dl", *(joined([tag("dt", name), tag("dd", value)]) for name, value in rows))


def table(header: Sequence[str], rows: Iterable[Sequence[object]], align: str = "l") -> Html:
    """`align` has `l` (left), `w` (left, wrapping) or `r` by column; those after it are `r`."""
    styles = align.ljust(len(header), "r")

    def line(name: str, cells: Sequence[object]) -> Html:
        pairs = zip(cells, styles, strict=True)
        return tag(
            "tr", Html("".join(f"<{name} class={s}>{_markup(c)}</{name}>" for c, s in pairs))
        )

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", tag("thead", line("th", header)), body), css="table")
