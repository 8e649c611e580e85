"""What all facts share: an identity, and an order among the versions of one identity."""

from dataclasses import dataclass
from typing import Annotated, TypeVar, dataclass_transform

from pydantic import BeforeValidator, ConfigDict, Field

from indexcalc import limits
from indexcalc.messages.fields import Day, Moment, Name

T = TypeVar("T")
Subject = str | tuple[str, str]
# No market fact is refused for its signature, since senders have their own uses for these two names.
Remark = Annotated[str, BeforeValidator(lambda value: str(value)[: limits.TEXT_CHARACTERS])]


@dataclass_transform(frozen_default=True, kw_only_default=True)
def message(cls: type[T]) -> type[T]:
    """A message is a slotted dataclass that pydantic validates: a fifth of the memory of a model."""
    cls.__pydantic_config__ = ConfigDict(extra="ignore", validate_by_name=True)  # type: ignore[attr-defined]
    return dataclass(frozen=True, slots=True, kw_only=True)(cls)


@message
class Fact:
    """Any message with a date."""

    type: str
    date: Day
    id: Annotated[Name, Field(coerce_numbers_to_str=True)] | None = None
    as_of: Moment | None = None
    by: Remark | None = None
    reason: Remark | None = None

    @property
    def subject(self) -> Subject:
        """What it is about: an instrument, pair, series, calendar or index, or an index and an instrument."""
        raise NotImplementedError

    @property
    def qualifier(self) -> str | None:
        """What some types add to their identity: that a dividend is special, or which share is spun off."""
        return None

    @property
    def variant(self) -> str | None:
        """What tells it from other facts of its type, subject and date."""
        qualifier = self.qualifier
        return self.id if qualifier is None else f"{self.id or ''}\n{qualifier}"  # no name holds a line break

    @property
    def identity(self) -> tuple[object, ...]:
        return self.type, self.subject, self.date, self.variant

    @property
    def subject_names(self) -> tuple[str, ...]:
        return (self.subject,) if isinstance(self.subject, str) else self.subject

    @property
    def subject_text(self) -> str:
        return self.subject if isinstance(self.subject, str) else " ".join(self.subject)

    @property
    def label(self) -> str:
        which = "".join(f" ({each})" for each in (self.qualifier, self.id) if each)
        return f"{self.type} {self.subject_text} {self.date}{which}"

    @property
    def rank(self) -> float:
        """Of two versions the higher rank wins; between equals, the later to arrive."""
        return self.as_of.timestamp() if self.as_of else -1.0

    def why_it_loses(self, winner: "Fact") -> str:
        assert winner.as_of is not None
        own = f"its as_of {self.as_of.isoformat()} is earlier" if self.as_of else "it has no as_of"
        return f"the version with as_of {winner.as_of.isoformat()} stands, because {own}"


@message
class InstrumentFact(Fact):
    instrument: Name

    @property
    def subject(self) -> Subject:
        return self.instrument
