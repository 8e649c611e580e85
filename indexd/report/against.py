"""The part of the page that compares with published levels."""

from decimal import Decimal

from indexd.report.chart import Timeline, Trace
from indexd.report.comparison import Comparison, Pair
from indexd.report.history import History
from indexd.report.markup import Content, Html, table, tag
from indexd.report.words import counted, figures, listed, note, section, signed

_MOST_MOVES = 10


def verdict(comparison: Comparison) -> str:
    """The comparison in a sentence or two, for the page and the terminal."""
    pairs, first, lasting = comparison.pairs, comparison.first_apart, comparison.apart_for_good
    if first is None:
        text = f"The levels agree on every day that both have, {len(pairs):,} in all."
    else:
        text = f"The levels agree on {sum(pair.agrees for pair in pairs):,} of {counted(len(pairs), 'day')}. "
        text += f"They first part on {first.date}, by {first.basis_points:+.4f} bp, and "
        if lasting is None:
            text += "agree again by the last day."
        else:
            text += "never meet again." if lasting == first else f"for good on {lasting.date}."
    if unmatched := len(comparison.only_ours) + len(comparison.only_theirs):
        text += f" On {counted(unmatched, 'more day')} only one has a level."
    if comparison.scale != 1:
        text += f" The published levels are on another base, and were scaled to meet ours on {pairs[0].date}."
    return text


def _levels(comparison: Comparison, pair: Pair) -> list[Content]:
    theirs = pair.theirs if comparison.scale == 1 else round(pair.theirs, 4)
    theirs += Decimal(0).quantize(pair.ours)  # with no fewer decimals than ours
    return [str(pair.date), f"{pair.ours:,f}", f"{theirs:,f}", signed(pair.basis_points, 4)]


def _events(history: History, pair: Pair) -> str:
    notices = [each.text for each in history.notices.get(pair.date, ()) if each.kind != "selection"]
    notices += [f"carried: {listed(day.carried)}" for day in history.days if day.date == pair.date and day.carried]
    # A rebalance takes effect after its close, so a fault in it shows on the next day.
    eve = max((day.date for day in history.days if day.date < pair.date), default=pair.date)
    traded = [each for each in history.rebalances if each.first <= eve <= each.last and eve < pair.date]
    notices += [f"the day after the {each.kind} of {eve}" for each in traded]
    return "; ".join(notices)


def against(history: History, comparison: Comparison, timeline: Timeline) -> Html:
    pairs, first, largest, moves = comparison.pairs, comparison.first_apart, comparison.largest, comparison.moves()
    mean = sum(abs(pair.basis_points) for pair in pairs) / len(pairs)
    within = f"{comparison.tolerance:g} bp and rounding" if comparison.tolerance else "rounding"
    headings = ("Date", ">Ours", ">Published", ">Difference, bp", ">Change, bp", "In our index that day")
    parts: list[Content] = [
        tag("p", verdict(comparison), kind="verdict"),
        figures(
            ("Days that agree", f"{sum(pair.agrees for pair in pairs):,}", f"of {len(pairs):,}, within {within}"),
            ("First day apart", str(first.date) if first else "none", first and f"{signed(first.basis_points, 4)} bp"),
            ("Largest difference", f"{signed(largest.basis_points)} bp", first and f"on {largest.date}"),
            ("Mean difference", f"{mean:,.4f} bp", "without sign"),
            ("Last difference", f"{signed(pairs[-1].basis_points)} bp", f"on {pairs[-1].date}"),
        ),
        timeline.chart(
            "Ours less published, in basis points",
            Trace("", [(pair.date, pair.basis_points) for pair in pairs]),
            Trace("first day apart", [(first.date, first.basis_points)] if first else [], "stale dots"),
        ),
    ]
    if first is not None:
        changes = {pair: signed(move, 4) for pair, move in moves}
        shown = sorted({first, *list(changes)[:_MOST_MOVES]})
        rows = [[*_levels(comparison, pair), changes.get(pair), _events(history, pair)] for pair in shown]
        parts += [
            tag("h3", "The first day apart, and the days on which the difference moved most"),
            table(headings, rows),
        ]
        parts.append(note("A move that is undone next day points to one price. One that lasts points to an event."))
        apart = [_levels(comparison, pair) for pair in pairs if not pair.agrees]
        parts.append(tag("details", tag("summary", f"Every day apart: {len(apart):,}"), table(headings[:4], apart)))
    if comparison.only_ours:
        parts.append(note(f"Only we have a level on {listed(comparison.only_ours)}."))
    if comparison.only_theirs:
        parts.append(note(f"Only {comparison.name} has a level on {listed(comparison.only_theirs)}."))
    return section("against", f"Against {comparison.name}", parts)
