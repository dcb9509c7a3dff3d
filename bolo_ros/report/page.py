"""A self-contained HTML page. Any string that is not `Html` is escaped, so names stay text."""

import base64
import hashlib
import html
import math
from collections.abc import Iterable, Sequence
from importlib.resources import files
from pathlib import Path

from bolo_ros import __version__


class Html(str):
    """Markup that is safe as it stands."""


def tag(name: str, /, *children: str, **attributes: object) -> Html:
    """Return an element. `stroke_width` is stroke-width, `class_` is class; None is left out."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    inner = "".join(child if isinstance(child, Html) else html.escape(child) for child in children)
    return Html(f"<{name}{pairs}>" + ("" if name in ("meta", "input") else f"{inner}</{name}>"))


def section(heading: str, *children: str) -> Html:
    """Return a part of the page under its heading."""
    return tag("section", tag("h2", heading), *children)


def note(text: str) -> Html:
    """Return a paragraph that explains a table or a chart."""
    return tag("p", text, class_="note")


def grid(children: Iterable[Html]) -> Html:
    """Return charts side by side, as many as fit."""
    return tag("div", *children, class_="grid")


def badge(text: str, good: bool) -> Html:
    """Return a word that stands out as good or bad news."""
    return tag("span", text, class_="good" if good else "bad")


def alarm(lines: Iterable[str]) -> Html:
    """Return doubts or breaches, in a box that cannot be missed; or nothing if there are none."""
    items = [tag("li", line) for line in lines]
    return tag("ul", *items, class_="alarm", role="alert") if items else Html("")


def table(columns: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> Html:
    """Return a table whose first columns are text, and whose others are numbers."""

    def line(kind: str, cells: Sequence[str]) -> Html:
        kinds = (None if i < text_columns else "number" for i in range(len(cells)))
        return tag("tr", *(tag(kind, c, class_=k) for c, k in zip(cells, kinds, strict=True)))

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", tag("thead", line("th", columns)), body), class_="table")


def number(value: float | None, digits: int = 3) -> str:
    """Return a number to so many significant digits, with no exponent, or a dash for none."""
    if value is None or not math.isfinite(value):
        return "–"
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:.{min(max(decimals, 0), 6)}f}"


def counted(count: int, noun: str) -> str:
    """Return `1 run` or `1,000 runs`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def write_page(path: Path, title: str, lead: str, *body: Html, script: str | None = None) -> None:
    """Write a page. `script` names a file of this package: the only code that the page may run."""
    policy, scripts = "default-src 'none'; style-src 'unsafe-inline'", []
    if script:
        digest = base64.b64encode(hashlib.sha256(_asset(script).encode()).digest()).decode()
        policy, scripts = f"{policy}; script-src 'sha256-{digest}'", [tag("script", _asset(script))]
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", name="generator", content=f"bolo_ros {__version__}"),
        tag("title", title),
        tag("style", _asset("page.css")),
    )
    header = tag("header", tag("h1", title), tag("p", lead))
    page = tag("html", head, tag("body", header, *body, *scripts), lang="en")
    draft = path.with_name(f".{path.name}.draft")
    draft.write_bytes(f"<!DOCTYPE html>\n{page}\n".encode(errors="replace"))
    draft.replace(path)


def _asset(name: str) -> Html:
    return Html(files(__package__).joinpath(name).read_text("utf-8"))
