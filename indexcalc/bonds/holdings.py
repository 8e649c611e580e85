"""Changes of holdings after a close: exchanges, rebalances and the committee's decisions."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from math import fsum

from indexcalc.bonds.income import action_notice
from indexcalc.bonds.market import Faces, Market, Side
from indexcalc.bonds.state import Inherited, Selected
from indexcalc.committee import NewBasket
from indexcalc.messages.control import Substitution
from indexcalc.method import Notice, alert

# What a composition invests if the index holds no bond. Levels do not depend on it.
_NOTIONAL = 1e9


def turnover(old: Iterable[str], new: Iterable[str]) -> dict[str, list[str]]:
    return {"additions": sorted(set(new).difference(old)), "deletions": sorted(set(old).difference(new))}


def lapsed(market: Market, name: str, selection_day: date) -> str | None:
    """Why a selected bond is dropped from a rebalance on the market's day."""
    flat = market[name].standing.flat
    if flat and flat.date > selection_day:
        return f"trades flat since the {flat.type} of {flat.date}"
    return market.ended(name)


def survivors(market: Market, selected: Selected) -> Faces:
    """The selected bonds that have not lapsed. They keep their holdings."""
    return {name: face for name, face in selected.faces.items() if not lapsed(market, name, selected.selection)}


def due(market: Market, pending: Sequence[Selected]) -> Selected | None:
    """The rebalance that takes place after this close: the latest due that has anybody left, if any has."""
    for selected in reversed(pending):
        if selected.adjustment <= market.day and (faces := survivors(market, selected)):
            return Selected(selected.selection, selected.adjustment, faces)
    return None


class Holdings:
    """A working copy of some holdings. Every change but `inherit` keeps their dirty market value."""

    def __init__(self, faces: Mapping[str, float], market: Market, side: Side, currency: str) -> None:
        self.faces: Faces = dict(faces)
        self.notices: list[Notice] = []
        self._market, self._side, self._currency = market, side, currency

    def _swap(self, old: str, new: str) -> float:
        """The new bond takes the old one's dirty market value. Returns the face value bought."""
        face = self.faces.pop(old) * self._market[old].dirty(self._side) / self._market[new].dirty(self._side)
        self.faces[new] = self.faces.get(new, 0.0) + face
        return face

    def _successor(self, name: str) -> str:
        """The last bond of a chain of exchanges."""
        seen = set()
        while name not in seen and not self._market.missing(name):
            seen.add(name)
            if action := self._market[name].standing.exchanged:
                name = action.new_instrument
        return name

    def exchange(self, since: date) -> None:
        """Select 2.2 (e), Corporate 4.4. One whose new bond cannot be held waits until it can."""
        for name in list(self.faces):
            if action := self._market[name].standing.exchanged:
                new = self._successor(name)
                if not (unfit := self._market.unfit(new, self._currency)):
                    self._swap(name, new)
                    text = f"{new} takes its value"
                    self.notices.append(action_notice(action.type, name, action.date, text, new_instrument=new))
                elif action.date > since:
                    text = f"{name} stays in spite of its {action.type}: {new} {unfit}"
                    self.notices.append(alert("bad_bond", text, instrument=new))

    def decide(self, change: NewBasket | Substitution) -> Inherited | None:
        """Follow a committee message. Returns what it did, if anything."""
        return self._substitute(change) if isinstance(change, Substitution) else self._compose(change)

    def _ignore(self, what: str, name: str, why: str) -> None:
        self.notices.append(alert("decision_ignored", f"{what} is ignored: {name} {why}", instrument=name))

    def _substitute(self, change: Substitution) -> Inherited | None:
        old, new, what = change.instrument, change.new_instrument, f"the substitution of {change.date}"
        if old not in self.faces:
            self._ignore(what, old, "is not a member")
        elif unfit := self._market.unfit(new, self._currency):
            self._ignore(what, new, unfit)
        else:
            text = f"the committee put {new} in its place"
            self.notices.append(action_notice("substitution", old, change.date, text, new_instrument=new))
            sold = self.faces[old]
            return Inherited(change.date, old, {new: self._swap(old, new)}, sold)
        return None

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
        return Inherited(change.date, None, dict(faces))

    def inherit(self, change: Inherited) -> None:
        """Follow the committee's change to the universe that these holdings are part of."""
        faces = {name: face for name, face in self.faces.items() if change.replaces not in (None, name)}
        # After a decision of its own, a part can hold more or less of the replaced bond than the universe, or none.
        share = self.faces.get(change.replaces, 0.0) / change.sold if change.replaces and change.sold else 1.0
        for name, face in change.faces.items():
            if share and not self._market.ended(name):
                faces[name] = faces.get(name, 0.0) + share * face
        if not faces:
            text = f"the committee's change of {change.date} to the universe leaves nobody; the holdings stay"
            self.notices.append(alert("empty_selection", text))
        elif faces != self.faces:
            kind = "substitution" if change.replaces else "composition"
            self._replace(faces, kind, f"the committee's {kind} of {change.date} changed the universe")

    def _replace(self, faces: Faces, kind: str, text: str) -> None:
        self.notices.append(Notice("adjustment", text, {"action": kind, **turnover(self.faces, faces)}))
        self.faces = faces
