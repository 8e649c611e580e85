"""A vendor feed's settings."""

from typing import Annotated, Literal

from pydantic import Field

from indexcalc.definition import Table
from indexcalc.messages.fields import IndexId


class VendorFeed(Table):
    """Published on `vendor.<name>`. Without `indices`, it carries every index that has the style's identifier."""

    name: Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9_-]{0,39}$")]
    style: Literal["reuters", "bloomberg", "fix"]
    indices: tuple[IndexId, ...] | None = None
    interval_seconds: Annotated[float, Field(ge=0, le=3600)] = 1.0
    delay_seconds: Annotated[float, Field(ge=0, le=3600)] = 0.0
    heartbeat_seconds: Annotated[float, Field(ge=0.1, le=3600)] = 15.0
    refresh_seconds: Annotated[float, Field(ge=0.1, le=3600)] = 60.0

    @property
    def topic(self) -> str:
        return f"vendor.{self.name}"


DEFAULT_FEEDS = (
    VendorFeed(name="reuters", style="reuters"),
    VendorFeed(name="bloomberg", style="bloomberg"),
    VendorFeed(name="fix", style="fix", interval_seconds=15),
)
