"""Field names that are nearly right. Unknown fields are ignored, so a misspelt one would be lost in silence."""

from difflib import get_close_matches
from functools import lru_cache

_SHORTEST_TO_MISSPELL = 4  # one letter more makes `id` into `bid`, which is another word
_MOST_FIELDS = 64


def _folded(name: str) -> str:
    return "".join(filter(str.isalnum, name[:64].casefold()))


@lru_cache(maxsize=256)
def near_misses(known: frozenset[str], names: tuple[str, ...]) -> tuple[str, ...]:
    """A warning for each of a message's fields that is not known, and is close to one that the message lacks."""
    lacking = {_folded(name): name for name in known.difference(names)}
    long_ones = [name for name in lacking if len(name) >= _SHORTEST_TO_MISSPELL]
    warnings = []
    for name in [name for name in names if name not in known and name != "canceled"][:_MOST_FIELDS]:
        folded = _folded(name)
        if close := [folded] if folded in lacking else get_close_matches(folded, long_ones, 1, 0.8):
            warnings.append(f"the unknown field {name!r:.60} is ignored; was {lacking[close[0]]} meant?")
    return tuple(warnings)
