"""What a bond index announces of its selections and prices, and how it shows its working."""

from collections.abc import Sequence
from datetime import date

from indexcalc.bonds.holdings import turnover
from indexcalc.bonds.level import Position, market_value
from indexcalc.bonds.market import Faces, Market
from indexcalc.bonds.reviews import News
from indexcalc.bonds.state import BondState, Selected
from indexcalc.method import Carried, Notice, alert


def _counted(changes: dict[str, list[str]]) -> str:
    return f"{len(changes['additions'])} added, {len(changes['deletions'])} deleted"


def nobody(news: News, part: str) -> str:
    """Why a selection is empty."""
    assert news.selection and news.selected
    found = len(news.selection.faces)
    why = f"none of the universe's {found} bonds is {part}" if found else news.selection.refusals
    return f"the selection of {news.selected.selection} found nobody ({why})"


def of_selection(news: News, held: Faces, part: str) -> list[Notice]:
    if news.selection is None or news.selected is None:
        return []
    faces, adjustment = news.selected.faces or held, news.selected.adjustment
    changes = turnover(held, faces)
    text = f"{len(faces)} bonds from the close of {adjustment}: {_counted(changes)}"
    notices = [
        Notice("selection", text, {"effective": str(adjustment), **changes}),
        *news.selection.alerts,
    ]
    if not news.selected.faces:
        notices.append(alert("empty_selection", f"{nobody(news, part)}; the holdings stay"))
    return notices


def of_rebalance(market: Market, latest: Selected, applied: Selected | None, held: Faces) -> list[Notice]:
    """`latest` is the last selection that is due, and `applied` what there was to hold."""
    faces = applied.faces if applied else held
    took_effect = applied is not None and applied.selection == latest.selection
    changes = turnover(held, faces)
    selected = market.renamed(latest.faces, latest.selection)
    dropped = sorted(selected.keys() - faces.keys() if took_effect else selected)
    details = {"selection_day": str(latest.selection), **changes, "dropped": dropped}
    notices = [Notice("rebalance", f"rebalanced to {len(faces)} bonds: {_counted(changes)}", details)]
    if latest.faces and not took_effect:
        notices.append(alert("empty_selection", f"every bond selected on {latest.selection} has been dropped"))
    return notices


def carried(market: Market, faces: Faces) -> list[Carried]:
    dated = (Carried(name, market[name].evaluation.date) for name in sorted(faces))
    return [each for each in dated if each.dated < market.day]


def workings(
    state: BondState,
    settlement: date,
    held: list[Position],
    payments: Sequence[tuple[str, str, float]],
    cash: float,
    level: float,
) -> list[str]:
    value = market_value(held)
    return [
        f"previous level on {state.day}; settlement on {settlement}",
        *(
            f"{name}: {face} x ({side} {price} + accrued {accrued}) / 100 = {face * (price + accrued) / 100}"
            for name, face, side, price, accrued in held
        ),
        f"market value = {value}",
        *(f"{name}: {what}: {amount}" for name, what, amount in payments),
        f"cash = {state.cash} held + {cash - state.cash} paid = {cash}",
        "level = level at the last reinvestment x (market value + cash) / base value = "
        f"{state.base_level} x ({value} + {cash}) / {state.base_value} = {level}",
    ]
