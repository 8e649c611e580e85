"""How the report writes numbers and lists."""

from collections.abc import Sequence

from indexd.report.markup import Content, Html, tag

_MOST_NAMES = 8
NOTHING = "\u2013"


def signed(value: float, decimals: int = 2) -> str:
    return f"{value:+,.{decimals}f}".replace("-", "\u2212") if round(value, decimals) else f"{0:.{decimals}f}"


def percent(value: float | None) -> str:
    return NOTHING if value is None else f"{value:,.2%}".replace("-", "\u2212")


def gain(value: float | None, decimals: int = 2, unit: str = "%") -> Content:
    if value is None:
        return NOTHING
    return tag("span", signed(100 * value, decimals) + unit, kind="down" if round(100 * value, decimals) < 0 else None)


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def listed(names: Sequence[object]) -> str:
    if len(names) <= _MOST_NAMES + 2:
        return ", ".join(map(str, names))
    return f"{listed(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES:,} more"


def span(first: object, last: object) -> Html:
    return tag("span", str(first) if first == last else f"{first} to {last}", kind="dates")


def figures(*each: tuple[str, Content, Content]) -> Html:
    """Headline figures, each with its name and a note."""
    return tag("dl", (tag("div", tag("dt", name), tag("dd", value, tag("small", note))) for name, value, note in each))


def note(*text: Content) -> Html:
    return tag("p", text, kind="note")


def section(name: str, title: str, *content: Content) -> Html:
    return tag("section", tag("h2", title), content, id=name)
