"""HTML in which all text is escaped, unless it was made here."""

import base64
import html
import io
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Markup(str):
    """Text that is HTML already."""


def tag(name: str, /, *children: str | Iterable[str], **attributes: str) -> Markup:
    """An element; `kind` is its class.

    >>> tag("p", "a < b", [tag("b", "!")], kind="note")
    '<p class="note">a &lt; b<b>!</b></p>'
    """
    opening = name + "".join(
        f' {"class" if key == "kind" else key}="{html.escape(value)}"'
        for key, value in attributes.items()
        if value
    )
    parts = (part for child in children for part in ([child] if isinstance(child, str) else child))
    content = "".join(part if isinstance(part, Markup) else html.escape(part) for part in parts)
    return Markup(f"<{opening}>" if name in ("img", "meta") else f"<{opening}>{content}</{name}>")


def table(head: Sequence[str], rows: Iterable[Markup], kinds: Sequence[str]) -> Markup:
    """A table that scrolls sideways if it must. `kinds` are the classes of its columns."""
    heading = tag(
        "tr", (tag("th", name, kind=kind) for name, kind in zip(head, kinds, strict=True))
    )
    return tag("div", tag("table", tag("thead", heading), tag("tbody", rows)), kind="scroll")


def row(cells: Iterable[str], kinds: Iterable[str], kind: str = "") -> Markup:
    return tag("tr", (tag("td", c, kind=k) for c, k in zip(cells, kinds, strict=True)), kind=kind)


def picture(figure: "Figure", title: str, caption: str) -> Markup:
    """A figure within the page itself. As an image, it can run no script and load nothing."""
    import matplotlib

    drawing = io.BytesIO()
    # Text stays text, so the browser finds a font for any script that matplotlib's font lacks.
    settings = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "doeframe"})
    with settings, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(drawing, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
    return tag("figure", tag("h3", title), tag("p", caption), tag("img", src=source, alt=title))
