"""The plan's [effects.NAME] tables: what makes a case, and what its count is compared with."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from schemas.conditions import Where
from schemas.section import CENTURY, Chance, Name, Names, Section, Values
from schemas.sources import Location
from schemas.text import fold

Days = Annotated[StrictInt, Field(ge=-CENTURY, le=CENTURY)]
Ratio = Annotated[float, Field(gt=0, le=1e6, strict=True)]
Baseline = Literal["rate", "background", "control", "self"]


class TermList(Location):
    """A team's own list of terms, such as an export of a standardised query."""

    column: Name


class Effect(Section):
    """A side effect: how its cases are recognised, and the two rates to tell apart."""

    terms: Names = ()
    terms_from: TermList | None = None
    where: Where = Field(default_factory=dict)
    column: Name | None = None
    acceptable: Chance | None = None
    unacceptable: Chance | None = None
    window_days: tuple[Days, Days] | None = None
    against: Baseline = "rate"
    control_days: tuple[Days, Days] | None = None
    acceptable_ratio: Ratio = 1.0
    unacceptable_ratio: Ratio | None = None
    blank: Literal["no", "unknown"] | None = None
    yes: Values = ()
    no: Values = ()
    unknown: Values = ()

    @property
    def from_events(self) -> bool:
        """Whether its cases are rows of [events]; with no terms, any that its `where` keeps."""
        return self.column is None

    @model_validator(mode="after")
    def _check_cases(self) -> Self:
        if self.column and self.where:
            raise ValueError("`where` chooses among [events], so it cannot go with `column`")
        if bool(self.terms or self.terms_from or self.where) == bool(self.column):
            raise ValueError(
                "give either `terms` (from [events]) or `column` (of [subjects]); "
                "`terms_from` and `where` also choose events"
            )
        if self.from_events and (self.blank or self.yes or self.no or self.unknown):
            raise ValueError("`blank`, `yes`, `no` and `unknown` go with `column`, not `terms`")
        words = [w for ws in (self.yes, self.no, self.unknown) for w in set(map(fold, ws))]
        if len(words) > len(set(words)):
            raise ValueError("a word may stand in only one of `yes`, `no` and `unknown`")
        for key in ("window_days", "control_days"):
            if (days := getattr(self, key)) and days[0] > days[1]:
                raise ValueError(f"`{key}` is [first day, last day]; put the smaller one first")
        return self

    @model_validator(mode="after")
    def _check_thresholds(self) -> Self:
        if self.against == "rate":
            if self.unacceptable_ratio or "acceptable_ratio" in self.model_fields_set:
                raise ValueError(
                    'a ratio needs a baseline; set `against` to "background", "control" or '
                    '"self", or give the rates `acceptable` and `unacceptable`'
                )
        elif self.acceptable or self.unacceptable or not self.unacceptable_ratio:
            raise ValueError(
                f'against = "{self.against}" takes `unacceptable_ratio`, such as 2, in place of '
                "the rates `acceptable` and `unacceptable`"
            )
        for suffix in ("", "_ratio"):
            low, high = getattr(self, f"acceptable{suffix}"), getattr(self, f"unacceptable{suffix}")
            if low and high and high <= low:
                raise ValueError(
                    f"unacceptable{suffix} ({high}) must be greater than acceptable{suffix} "
                    f"({low}); raise the one or lower the other"
                )
        return self

    @model_validator(mode="after")
    def _check_windows(self) -> Self:
        window, control = self.window_days, self.control_days
        if self.against not in ("control", "self"):
            if control:
                raise ValueError('`control_days` needs against = "self" or "control"')
            return self
        if not window:
            raise ValueError(
                f'against = "{self.against}" needs `window_days`, the days at risk, and so an '
                "effect that is found in [events] with its onset"
            )
        if not control:
            if self.against == "self":
                raise ValueError('against = "self" needs `control_days`, the days to compare with')
            return self
        if control[0] <= window[1] and window[0] <= control[1]:
            raise ValueError(
                f"`control_days` overlaps `window_days`; start it on day {window[1] + 1} or later"
            )
        if self.against == "control" and control[0] < window[0]:
            raise ValueError(
                'under against = "control", `control_days` must come after `window_days`; '
                'for days before the dose use against = "self"'
            )
        if self.against == "self" and control[1] - control[0] < window[1] - window[0]:
            raise ValueError(
                f"`control_days` must be at least as long as `window_days` "
                f"({window[1] - window[0] + 1} days); lengthen it"
            )
        return self
