"""Which indices each feed carries, and under which identifier."""

from collections import Counter
from collections.abc import Mapping, Sequence

from indexcalc.definition import Definition
from indexcalc.errors import BadInput
from publishers.vendors import bloomberg, fix, reuters
from publishers.vendors.config import VendorFeed
from publishers.vendors.records import Listing, Page, Style

STYLES: dict[str, Style] = {"reuters": reuters, "bloomberg": bloomberg, "fix": fix}
# No RIC, ticker or ISIN can begin like these keys.
HEARTBEAT, DIRECTORY = "@heartbeat", "@directory"
_PAGE = 500  # of the longest names, still well within Kafka's megabyte


def listings_by_feed(
    feeds: Sequence[VendorFeed], definitions: Mapping[str, Definition]
) -> dict[VendorFeed, list[Listing]]:
    for name, count in Counter(feed.name for feed in feeds).items():
        if count > 1:
            raise BadInput(f"bad setting vendor: {count} feeds are named {name}")
    return {feed: _listings(feed, definitions) for feed in feeds}


def _listings(feed: VendorFeed, definitions: Mapping[str, Definition]) -> list[Listing]:
    identifier, about = STYLES[feed.style].IDENTIFIER, f"the vendor feed {feed.name}"
    by_key: dict[str, Listing] = {}
    for index in definitions if feed.indices is None else dict.fromkeys(feed.indices):
        if (definition := definitions.get(index)) is None:
            raise BadInput(f"{about} names the unknown index {index!r}; `indexd list` shows the known ones")
        if (key := getattr(definition, identifier)) is None:
            if feed.indices is not None:
                raise BadInput(f"{about} names {index}, whose definition has no {identifier}")
        elif key in by_key:
            raise BadInput(
                f"{about} would carry both {by_key[key].index} and {index} under the {identifier} {key}: "
                f"change or remove the {identifier} in one of the definitions"
            )
        else:
            by_key[key] = Listing(index, key, definition.name, definition.currency)
    return sorted(by_key.values())


def pages(listings: Sequence[Listing]) -> list[Page]:
    starts = range(0, len(listings), _PAGE)
    return [Page(listings[at : at + _PAGE], part, len(starts), len(listings)) for part, at in enumerate(starts, 1)]
