"""Changes of holdings after a close: exchanges, rebalances and the committee's decisions."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import groupby
from math import fsum
from operator import attrgetter

from indexcalc.bonds.income import action_notice
from indexcalc.bonds.market import Faces, Market, Side
from indexcalc.bonds.state import Inherited, Selected
from indexcalc.committee import NewBasket
from indexcalc.messages.control import Substitution
from indexcalc.method import Notice, alert

# What a composition invests if the index holds no bond. Levels do not depend on it.
_NOTIONAL = 1e9
_date = attrgetter("date")


def turnover(old: Iterable[str], new: Iterable[str]) -> dict[str, list[str]]:
    return {"additions": sorted(set(new).difference(old)), "deletions": sorted(set(old).difference(new))}


def lapsed(market: Market, name: str, selection_day: date) -> str | None:
    """Why a selected bond is dropped from a rebalance on the market's day."""
    flat = market[name].standing.last_flat
    if flat and flat.date > selection_day:
        return f"went flat with the {flat.type} of {flat.date}"
    return market.ended(name)


def survivors(market: Market, selected: Selected) -> Faces:
    """The selected bonds that have not lapsed. They keep their holdings, under the market's names."""
    faces = market.renamed(selected.faces, selected.selection)
    return {name: face for name, face in faces.items() if not lapsed(market, name, selected.selection)}


def due(market: Market, pending: Sequence[Selected]) -> Selected | None:
    """The rebalance that takes place after this close: the latest due that has anybody left, if any has.

    Unlike those that are pending, it goes by the names of the market's day.
    """
    for selected in reversed(pending):
        if selected.adjustment <= market.day and (faces := survivors(market, selected)):
            return Selected(selected.selection, selected.adjustment, faces)
    return None


def _swapped(faces: Faces, swaps: Mapping[str, Faces]) -> Faces:
    """Every bond among `swaps` is sold before any is bought, so their order does not matter."""
    if not swaps:
        return faces
    lots = {name: [face] for name, face in faces.items() if name not in swaps}
    for bought in swaps.values():
        for name, face in bought.items():
            lots.setdefault(name, []).append(face)
    return {name: fsum(parts) for name, parts in lots.items()}


class Holdings:
    """A working copy of some holdings. Every change keeps their dirty market value, unless it is inherited."""

    def __init__(self, faces: Mapping[str, float], market: Market, side: Side, currency: str, composed: bool) -> None:
        self.faces: Faces = dict(faces)
        self.composed = composed  # whether they stem from a composition of their own
        self.notices: list[Notice] = []
        self._market, self._side, self._currency = market, side, currency

    def _worth(self, old: str, new: str) -> Faces:
        """As much of the new bond as has the old one's dirty market value."""
        return {new: self.faces[old] * self._market[old].dirty(self._side) / self._market[new].dirty(self._side)}

    def _successor(self, name: str) -> str:
        """The last bond of a chain of exchanges."""
        seen = set()
        while name not in seen and not self._market.missing(name):
            seen.add(name)
            if action := self._market[name].standing.exchanged:
                name = self._market.names.on(self._market.day, action.new_instrument, action.date)
        return name

    def exchange(self, since: date) -> None:
        """Select 2.2 (e), Corporate 4.4. One whose new bond cannot be held waits until it can."""
        swaps = {}
        for name in self.faces:
            if action := self._market[name].standing.exchanged:
                new = self._successor(name)
                if not (unfit := self._market.unfit(new, self._currency)):
                    swaps[name] = self._worth(name, new)
                    text = f"{new} takes its value"
                    self.notices.append(action_notice(action.type, name, action.date, text, new_instrument=new))
                elif action.date > since:
                    text = f"{name} stays in spite of its {action.type}: {new} {unfit}"
                    self.notices.append(alert("bad_bond", text, instrument=new))
        self.faces = _swapped(self.faces, swaps)

    def decide(self, changes: Iterable[Inherited | NewBasket | Substitution]) -> list[Inherited]:
        """Follow the committee: on each date its compositions, then all its substitutions at once.

        What is addressed to these holdings prevails over what they inherit. Returns what the former did.
        """
        done = []
        for _, group in groupby(sorted(changes, key=_date), key=_date):
            of_day = list(group)
            inherited = [change for change in of_day if isinstance(change, Inherited)]
            for change in inherited:
                if change.replaces is None and self._inherit(self._alive(change.faces), "composition", change.date):
                    self.composed = False
            for basket in of_day:
                if isinstance(basket, NewBasket) and (composed := self._compose(basket)):
                    done.append(composed)
                    inherited = []
            done += self._substitute([change for change in of_day if isinstance(change, Substitution)], inherited)
        return done

    def _ignore(self, what: str, name: str, why: str) -> None:
        self.notices.append(alert("decision_ignored", f"{what} is ignored: {name} {why}", instrument=name))

    def _substitute(self, changes: Sequence[Substitution], inherited: Sequence[Inherited]) -> list[Inherited]:
        """One date's substitutions, each on the holdings as they stood before any of them."""
        done, swaps, successors = [], {}, defaultdict(set)
        for change in changes:
            successors[change.date, change.instrument].add(change.new_instrument)
        for (day, old), names in sorted(successors.items()):
            new, what = min(names), f"the substitution of {day}"
            if old not in self.faces:
                self._ignore(what, old, "is not a member")
            elif len(names) > 1:
                self._ignore(what, old, f"is to be replaced both by {' and by '.join(sorted(names))}")
            elif unfit := self._market.unfit(new, self._currency):
                self._ignore(what, new, unfit)
            else:
                text = f"the committee put {new} in its place"
                self.notices.append(action_notice("substitution", old, day, text, new_instrument=new))
                swaps[old] = self._worth(old, new)
                done.append(Inherited(day, old, swaps[old], self.faces[old]))
        own = _swapped(self.faces, swaps)
        passed_on = self._inherited_swaps(inherited)
        faces, self.faces = _swapped(self.faces, passed_on | swaps), own
        if passed_on:
            self._inherit(faces, "substitution", inherited[0].date)
        return done

    def _inherited_swaps(self, changes: Iterable[Inherited]) -> dict[str, Faces]:
        swaps = {}
        for change in changes:
            if change.replaces is None:
                continue
            if change.sold:
                # After a decision of its own, a part can hold more or less of the bond than the universe, or none.
                share = self.faces.get(change.replaces, 0.0) / change.sold
            elif self.composed:
                continue  # a composition has named the members, so no bond joins them from outside the part
            else:
                share = 1.0
            swaps[change.replaces] = {name: share * face for name, face in self._alive(change.faces).items() if share}
        return swaps

    def _alive(self, faces: Faces) -> Faces:
        return {name: face for name, face in faces.items() if not self._market.ended(name)}

    def _compose(self, change: NewBasket) -> Inherited | None:
        market, weights = self._market, {}
        for name, weight in change.weights.items():
            if unfit := market.unfit(name, self._currency):
                self._ignore(f"one member of the composition of {change.date}", name, unfit)
            elif weight:
                weights[name] = weight
        if not weights:
            return None
        value, total = market.value(self.faces, self._side) or _NOTIONAL, fsum(weights.values())
        faces = {
            name: weight / total * value * 100 / market[name].dirty(self._side) for name, weight in weights.items()
        }
        self._replace(faces, "composition", f"the committee set a composition of {len(faces)} bonds")
        self.composed = True
        return Inherited(change.date, None, dict(faces))

    def _inherit(self, faces: Faces, kind: str, dated: date) -> bool:
        """Hold what a change to the universe leaves of this part, unless that is nobody."""
        if not faces:
            text = f"the committee's change of {dated} to the universe leaves nobody; the holdings stay"
            self.notices.append(alert("empty_selection", text))
        elif faces != self.faces:
            self._replace(faces, kind, f"the committee's {kind} of {dated} changed the universe")
        return bool(faces)

    def _replace(self, faces: Faces, kind: str, text: str) -> None:
        self.notices.append(Notice("adjustment", text, {"action": kind, **turnover(self.faces, faces)}))
        self.faces = faces
