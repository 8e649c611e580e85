"""HTML in which any text is escaped, unless this module has made it."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import TypeAlias


class Html(str):
    __slots__ = ()


Content: TypeAlias = "str | Iterable[Content] | None"


def joined(content: Content) -> Html:
    if isinstance(content, str):
        return content if isinstance(content, Html) else Html(escape(content))
    return Html("".join(map(joined, content or ())))


def tag(element: str, /, *content: Content, **attributes: object) -> Html:
    """`kind` is the class. An underscore in any other name stands for a hyphen."""
    names = {name: "class" if name == "kind" else name.replace("_", "-") for name in attributes}
    given = "".join(f' {names[name]}="{escape(str(value))}"' for name, value in attributes.items() if value is not None)
    return Html(f"<{element}{given}>" + ("" if element == "meta" else f"{joined(content)}</{element}>"))


def table(headings: Sequence[str], rows: Sequence[Sequence[Content]], most: int | None = None) -> Html:
    """A heading that begins with ">" is that of numbers. The rows beyond `most` are folded away."""
    kinds = ["number" if heading.startswith(">") else None for heading in headings]
    head = tag("tr", (tag("th", text.lstrip(">"), kind=kind) for text, kind in zip(headings, kinds, strict=True)))

    def part(shown: Sequence[Sequence[Content]]) -> Html:
        body = (tag("tr", (tag("td", cell, kind=kind) for cell, kind in zip(row, kinds, strict=True))) for row in shown)
        return tag("div", tag("table", tag("thead", head), tag("tbody", body)), kind="wide")

    if most is None or len(rows) <= most + most // 4:
        return part(rows)
    return joined([part(rows[:most]), tag("details", tag("summary", f"{len(rows) - most:,} more"), part(rows[most:]))])
