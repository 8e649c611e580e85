"""The keys that every index definition has. Each method adds its own."""

from collections.abc import Sequence
from datetime import date, datetime, time
from functools import cached_property, lru_cache
from math import inf
from typing import Annotated, Any, ClassVar, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from indexcalc.calendars import DAY, known_calendar
from indexcalc.dated_changes import applied, changed_keys, first_day
from indexcalc.errors import BadInput
from indexcalc.messages.codec import describe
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


def _several(tables: object) -> object:
    if isinstance(tables, dict):
        raise ValueError("each change is headed [[changes]], with two pairs of brackets")
    return tables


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
_PRESENTATION = {"name", "isin", "ric", "ticker", "grace_minutes", "wait_for_closes", "ticks", "alerts"}


class Definition(Table):
    """The keys as they are on the first day. Where a key can change, read it from `on(day)`."""

    # Set on each of `versions` but the first: its first day, the keys that change then, and the version before it.
    since: ClassVar[date] = date.min
    changed: ClassVar[Sequence[str]] = ()
    before: ClassVar[Any] = None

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
    end: Day | None = None
    live_date: Day | None = None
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
    changes: Annotated[tuple[dict[str, Any], ...], BeforeValidator(_several)] = ()

    @model_validator(mode="after")
    def _dates_agree(self) -> Self:
        if self.base_date is not None and self.base_date < self.start:
            raise ValueError(f"base_date: {self.base_date} is before start {self.start}")
        if self.base_date is not None and self.base_date > self.last_day:
            raise ValueError(f"end: {self.end} is before base_date {self.base_date}")
        if both := set(self.open_days) & {*self.holidays, *self.early_closes}:
            raise ValueError(f"open_days: {min(both)} is also among holidays or early_closes")
        return self

    @property
    def family(self) -> str:
        """Indices of one family share a selection, and so run on one worker."""
        return self.id

    @property
    def last_day(self) -> date:
        return self.end or date.max

    @property
    def versions(self) -> tuple[Self, ...]:
        """The definition as it stands between its changes, in date order. None of these has `changes`."""
        return self._versions if self.changes else (self,)

    @cached_property
    def _versions(self) -> tuple[Self, ...]:
        versions, previous = [self.model_validate(self.model_dump(exclude={"changes"}))], date.min
        for number, change in enumerate(self.changes):
            try:
                if (day := first_day(change)) <= previous:
                    raise BadInput(f"from: {day} should be later than {previous}, the date of the change before it")
                version = self.model_validate(applied(versions[-1].model_dump(), change))
            except (BadInput, ValidationError) as error:
                reason = describe(error) if isinstance(error, ValidationError) else error
                raise BadInput(f"[[changes]] number {number + 1}: {reason}") from None
            if day > self.start:
                vars(version).update(since=day, before=versions[-1], changed=changed_keys(change))
                versions.append(version)
            else:
                versions = [version]
            previous = day
        return tuple(versions)

    def on(self, day: date) -> Self:
        """The version in force. A version knows of no later one."""
        version = self._versions[-1] if self.changes else self
        while day < version.since:
            version = version.before
        return version

    def versions_from(self, day: date) -> list[Self]:
        return [version for version in self.versions if version.since >= self.on(day).since]

    def set_on(self, key: str) -> date:
        """The day on which this version's value of a key, such as `selection.universe`, took effect."""
        version = self
        while version.before is not None and key not in version.changed:
            version = version.before
        return max(version.since, self.start)

    def starting(self, day: date) -> Self:
        """The same index, begun on `day` at its base level."""
        copy = self.model_copy(update={"start": day, "base_date": None})
        vars(copy).pop("_versions", None)
        return copy

    def rules(self, through: date) -> dict[str, Any]:
        """All that the closes up to a day depend on."""
        first, *later = (version for version in self.versions if version.since <= through)
        rules = first.model_dump(mode="json", exclude=_PRESENTATION)
        rules["end"] = min(self.last_day, through)
        rules["live_date"] = (
            min(self.live_date, through + DAY) if self.live_date and self.live_date > self.start else None
        )
        for version in later:
            if keys := [key for key in version.changed if key.partition(".")[0] not in _PRESENTATION]:
                values = version.model_dump(mode="json", include={key.partition(".")[0] for key in keys})
                rules[f"the change from {version.since}"] = keys, values
        return rules

    def time_of_close(self, day: date) -> float:
        """In seconds since the epoch, like every instant in indexcalc. A withdrawn close may lie after the end."""
        version = self.on(day)
        return instant(day, version.fixing, version.timezone)

    def fixing_time(self, day: date) -> float:
        """When the day is due to close. After the last day that time never comes."""
        return self.time_of_close(day) if day <= self.last_day else inf

    def grace_end(self, day: date) -> float:
        return self.fixing_time(day) + 60 * self.on(day).grace_minutes

    def open_time(self, day: date) -> float:
        version = self.on(day)
        if version.ticks is None or day > self.last_day:
            return inf
        return instant(day if version.ticks.open < version.fixing else day - DAY, version.ticks.open, version.timezone)


@lru_cache(maxsize=1024)
def instant(day: date, wall_time: time, zone: str) -> float:
    return datetime.combine(day, wall_time, ZoneInfo(zone)).timestamp()
