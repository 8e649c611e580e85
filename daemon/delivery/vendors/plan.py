"""The vendor feeds of these settings, checked against the definitions."""

from collections.abc import Sequence

from consumers.definitions import load_definitions
from daemon.settings import Settings
from indexcalc.engine import Engine
from publishers.vendors.config import VendorFeed
from publishers.vendors.listings import listings_by_feed
from publishers.vendors.records import Listing


def plan_feeds(settings: Settings, engines: Sequence[Engine]) -> dict[VendorFeed, list[Listing]]:
    """The feeds that carry any index that is run. Raises `BadInput` for a feed that cannot be served."""
    running = {engine.id: engine.definition for engine in engines}
    left_out = {index for feed in settings.vendor for index in feed.indices or ()} - running.keys()
    others = load_definitions(settings.definitions) if left_out and settings.index else []
    known = running | {definition.id: definition for definition in others if definition.id in left_out}
    planned = {
        feed: [listing for listing in listings if listing.index in running]
        for feed, listings in listings_by_feed(settings.vendor, known).items()
    }
    return {feed: listings for feed, listings in planned.items() if listings}
