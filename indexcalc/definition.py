"""The keys that every index definition has. Each method adds its own."""

from datetime import date, datetime, time
from functools import lru_cache
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from indexcalc.calendars import DAY, known_calendar
from indexcalc.messages.fields import Currency, Day, IndexId, Name


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("should be a time zone such as Europe/Berlin") from None
    return name


def _wall_time(value: time) -> time:
    if value.tzinfo is not None:
        raise ValueError('should be a time of day such as "22:30", with no offset')
    return value


Zone = Annotated[str, AfterValidator(_known_zone)]
WallTime = Annotated[time, AfterValidator(_wall_time)]
Decimals = Annotated[int, Field(ge=0, le=10)]
Positive = Annotated[float, Field(gt=0)]


class Table(BaseModel):
    """A TOML table. An unknown key is an error, since it is most often a misspelt one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Ticks(Table):
    """The live session ends at the fixing. An `open` later than the fixing is on the evening before."""

    open: WallTime
    beat_seconds: Annotated[float, Field(ge=0, le=3600)] = 1.0
    stale_after_seconds: Positive = 60.0
    # In `market_timezone`. In these hours only trades keep a tick fresh; outside them FX will do.
    market_hours: tuple[WallTime, WallTime] | None = None


class Alerts(Table):
    """Thresholds of the plausibility alerts. Moves are fractions: 0.1 is 10%."""

    level_jump: Positive = 0.15
    price_jump: Positive = 0.3
    dividend_share: Positive = 0.15
    fx_quiet_seconds: Positive = 900.0
    hold_move: Positive | None = None


_USUAL_ALERTS = Alerts()
# Keys that no closing level depends on. They may change without a restatement.
_PRESENTATION = {"name", "isin", "ric", "ticker", "grace_minutes", "ticks", "alerts"}


class Definition(Table):
    id: IndexId
    name: Name
    method: str
    currency: Currency
    isin: Annotated[str, Field(pattern=r"^[A-Z]{2}[A-Z0-9]{9}[0-9]$")] | None = None
    ric: Annotated[str, Field(pattern=r"^[A-Za-z0-9._=-]{1,64}$")] | None = None
    ticker: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9 ._-]{0,63}$")] | None = None
    calendar: Annotated[str, AfterValidator(known_calendar)]
    holidays: tuple[Day, ...] = ()
    early_closes: tuple[Day, ...] = ()
    open_days: tuple[Day, ...] = ()
    start: Day
    base_date: Day | None = None
    base_level: Positive = 100.0
    decimals: Decimals = 2
    price_decimals: Decimals | None = None
    timezone: Zone
    market_timezone: Zone | None = None
    fixing: WallTime
    grace_minutes: Annotated[float, Field(ge=0, le=1440)] = 15.0
    ticks: Ticks | None = None
    alerts: Alerts = Field(default_factory=lambda: _USUAL_ALERTS)

    @model_validator(mode="after")
    def _dates_agree(self) -> Self:
        if self.base_date is not None and self.base_date < self.start:
            raise ValueError(f"base_date: {self.base_date} is before start {self.start}")
        if both := set(self.open_days) & {*self.holidays, *self.early_closes}:
            raise ValueError(f"open_days: {min(both)} is also among holidays or early_closes")
        return self

    @property
    def family(self) -> str:
        """Indices of one family share a selection, and so run on one worker."""
        return self.id

    def starting(self, day: date) -> Self:
        """The same index, begun on `day` at its base level."""
        return self.model_copy(update={"start": day, "base_date": None})

    def rules(self) -> dict[str, Any]:
        """The keys that closing levels depend on."""
        return self.model_dump(mode="json", exclude=_PRESENTATION)

    def fixing_time(self, day: date) -> float:
        """In seconds since the epoch, like every instant in indexcalc."""
        return instant(day, self.fixing, self.timezone)

    def open_time(self, day: date) -> float:
        assert self.ticks is not None
        return instant(day if self.ticks.open < self.fixing else day - DAY, self.ticks.open, self.timezone)


@lru_cache(maxsize=1024)
def instant(day: date, wall_time: time, zone: str) -> float:
    return datetime.combine(day, wall_time, ZoneInfo(zone)).timestamp()
