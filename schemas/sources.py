"""The plan's [subjects] and [events] tables: where the line lists are and how to read them."""

from typing import Literal, Self

from pydantic import Field, StrictInt, field_validator, model_validator

from schemas.conditions import Where
from schemas.section import CENTURY, Name, Names, Section

DateOrder = Literal["dmy", "mdy", "ymd"]


class Location(Section):
    """Where a table is, how to decode it, and which of its rows count."""

    path: Names = ()
    database: Name | None = None
    database_env: Name | None = None
    query: Name | None = None
    where: Where = Field(default_factory=dict)
    columns: Names = ()
    member: Names = ()
    sheet: Name | StrictInt | None = None
    encoding: Name | None = None
    date_order: DateOrder | None = None

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if self.database and self.database_env:
            raise ValueError("give `database` or `database_env`, not both")
        if bool(self.query) != bool(self.database or self.database_env):
            raise ValueError(
                "`query` goes with `database`, a URL, or with `database_env`, a variable that "
                "holds one; give both"
            )
        for key in ("path", "columns", "member", "sheet", "encoding") if self.query else ():
            if getattr(self, key) not in (None, ()):
                raise ValueError(f"`{key}` is for files, and cannot go with `query`; remove one")
        return self

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(
                f"'{name}' is not a known encoding; try utf-8, utf-16, cp1252, cp1250 or cp1251"
            ) from None
        return name


class Source(Location):
    """The keys that both line lists take. A preset fills in those that the plan leaves out."""

    id: Name | None = None
    date: Name | None = None
    reported: Name | None = None
    version: Name | None = None
    strata: Names = ()


class Subjects(Source):
    """Everyone exposed, with or without an event."""

    count: Name | None = None
    until: Name | None = None
    doses: Literal["first", "each"] = "first"
    lag_days: StrictInt = Field(default=0, ge=0, le=CENTURY)
    ties: Literal["id", "shuffled"] = "id"
    describe: Names = ()
    hide_below: StrictInt = Field(default=0, ge=0)


class Events(Source):
    """A row per event. `date` and `strata` describe the dose, where no subject row does."""

    term: Names = ()
    separator: str | None = Field(default=None, min_length=1)
    report_id: Name | None = None
    onset: Name | None = None
    onset_day: Name | None = None
    study_day: Name | None = None

    @property
    def onset_column(self) -> str | None:
        """The column that says when an event began, as a date or as a number of days."""
        return self.onset or self.onset_day or self.study_day

    @model_validator(mode="after")
    def _check_onset(self) -> Self:
        if sum(map(bool, (self.onset, self.onset_day, self.study_day))) > 1:
            raise ValueError("give only one of `onset`, `onset_day` and `study_day`")
        return self
