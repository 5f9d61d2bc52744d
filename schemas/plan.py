"""The plan: what to read, which effects to pair, and what each test must promise."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, StrictInt, field_validator, model_validator

from schemas.section import Name, Names, Section, Values
from schemas.sources import Events, Subjects
from schemas.text import fold, near
from schemas.warning_codes import WARNING_CODES

_CENTURY = 36_500

Chance = Annotated[float, Field(gt=0, lt=1, strict=True)]
Days = Annotated[StrictInt, Field(ge=-_CENTURY, le=_CENTURY)]


class Effect(Section):
    """A side effect: how its cases are recognised, and the two rates to tell apart."""

    terms: Names = ()
    column: Name | None = None
    acceptable: Chance | None = None
    unacceptable: Chance | None = None
    window_days: tuple[Days, Days] | None = None
    blank: Literal["no", "unknown"] | None = None
    yes: Values = ()
    no: Values = ()
    unknown: Values = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.terms) == bool(self.column):
            raise ValueError("give either `terms` (from [events]) or `column` (of [subjects])")
        if self.terms and (self.blank or self.yes or self.no or self.unknown):
            raise ValueError("`blank`, `yes`, `no` and `unknown` go with `column`, not `terms`")
        words = [w for ws in (self.yes, self.no, self.unknown) for w in set(map(fold, ws))]
        if len(words) > len(set(words)):
            raise ValueError("a word may stand in only one of `yes`, `no` and `unknown`")
        if self.acceptable and self.unacceptable and self.unacceptable <= self.acceptable:
            raise ValueError(
                f"unacceptable ({self.unacceptable}) must be greater than acceptable "
                f"({self.acceptable}); raise the one or lower the other"
            )
        if self.window_days and self.window_days[0] > self.window_days[1]:
            raise ValueError("`window_days` is [first day, last day]; put the smaller one first")
        return self


class Limits(Section):
    """A boundary of the user's own: one horizon, and a limit for each effect."""

    n: StrictInt = Field(ge=1)
    k_x: StrictInt = Field(ge=0)
    k_y: StrictInt = Field(ge=0)


class Pair(Section):
    """Two effects that are tested together."""

    x: Name
    y: Name
    alpha: Chance = 0.05
    beta: Chance = 0.10
    rule: Literal["exact", "paper", "early"] = "exact"
    limits: Limits | None = None
    min_cases: StrictInt | None = Field(default=None, ge=1)
    cycles: int | Literal["unlimited"] = 1

    @property
    def name(self) -> str:
        return f"{self.x}+{self.y}"

    @field_validator("cycles", mode="before")
    @classmethod
    def _check_cycles(cls, value: object) -> object:
        if value != "unlimited" and not (type(value) is int and value >= 1):
            raise ValueError('give a whole number from 1 up, or "unlimited"')
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.x == self.y:
            raise ValueError(f"'{self.x}' is paired with itself; name two different effects")
        if self.limits and self.rule != "exact":
            raise ValueError("`limits` stands instead of a rule; remove `rule` or `limits`")
        if self.min_cases and self.rule != "early":
            raise ValueError('`min_cases` needs rule = "early"')
        return self


class Webhook(Section):
    """Where alert changes are sent. The plan names the secret's place, never the secret."""

    url: Name | None = None
    url_env: Name | None = None
    secret_env: Name | None = None
    secret_block: Name | None = None
    timeout_seconds: float = Field(default=10, gt=0, le=600)
    retries: StrictInt = Field(default=3, ge=0, le=10)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.url) == bool(self.url_env):
            raise ValueError("give either `url`, or `url_env` for a variable that holds it")
        if self.url and not self.url.lower().startswith(("http://", "https://")):
            raise ValueError("`url` must start with https:// or http://")
        if self.secret_env and self.secret_block:
            raise ValueError("give `secret_env` or `secret_block`, not both")
        return self


class Plan(Section):
    """A whole plan, as the TOML file has it."""

    name: Name
    basis: Literal["exposed", "reports"] = "exposed"
    simulated: bool = False
    preset: Literal["adam", "sdtm", "vaers", "faers"] | None = None
    folder: Name | None = None
    lag_days: StrictInt = Field(default=0, ge=0, le=_CENTURY)
    stale_days: StrictInt = Field(default=14, ge=0)
    max_rejected: float = Field(default=0.05, ge=0, le=1)
    date_order: Literal["dmy", "mdy"] | None = None
    alpha_scope: Literal["pair", "plan"] = "pair"
    accepted_warnings: Names = ()
    subjects: Subjects | None = None
    events: Events | None = None
    effects: dict[str, Effect]
    pairs: tuple[Pair, ...] = Field(min_length=1)
    webhook: Webhook | None = None

    _home: Path = PrivateAttr(default_factory=Path.cwd)

    @property
    def home(self) -> Path:
        """The folder that the plan's paths are relative to."""
        return self._home

    @property
    def strata(self) -> tuple[str, ...]:
        """The columns whose values split the subjects into strata."""
        source = self.subjects or self.events
        return source.strata if source else ()

    @property
    def watched(self) -> dict[str, Effect]:
        """The effects that stand in at least one pair."""
        paired = {name for pair in self.pairs for name in (pair.x, pair.y)}
        return {name: effect for name, effect in self.effects.items() if name in paired}

    @property
    def listed_strata(self) -> dict[str, int]:
        """For each strata column, how many values `where` lists; 0 where it lists none."""
        source = self.subjects or self.events
        listed = {fold(c): set(map(fold, v)) for c, v in source.where.items()} if source else {}
        return {column: len(listed.get(fold(column), ())) for column in self.strata}

    def alpha_per_cycle(self, pair: Pair) -> float:
        """What one cycle of this pair may spend in one stratum."""
        shares = 1 if pair.cycles == "unlimited" else pair.cycles
        if self.alpha_scope == "plan":
            shares *= len(self.pairs) * math.prod(self.listed_strata.values())
        return pair.alpha / shares

    def at_home(self, home: Path) -> Self:
        """This plan, with its paths relative to `home`."""
        moved = self.model_copy()
        moved._home = home
        return moved

    @field_validator("accepted_warnings")
    @classmethod
    def _check_codes(cls, codes: tuple[str, ...]) -> tuple[str, ...]:
        for code in (code for code in codes if code not in WARNING_CODES):
            nearest = near(code, WARNING_CODES, most=1, cutoff=0)[0]
            raise ValueError(f"no warning has the code '{code}'; the nearest is '{nearest}'")
        return codes

    @model_validator(mode="before")
    @classmethod
    def _spontaneous_presets_count_reports(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("preset") in ("vaers", "faers"):
            if data.get("basis", "reports") != "reports":
                raise ValueError(
                    f"the {data['preset']} preset has no denominator, so its basis is "
                    '"reports"; remove the `basis` line'
                )
            return data | {"basis": "reports"}
        return data

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        seen: set[str] = set()
        for pair in self.pairs:
            if pair.name in seen:
                raise ValueError(f"the pair {pair.name} is listed twice; remove one")
            seen.add(pair.name)
            for name in (pair.x, pair.y):
                effect = self.effects.get(name)
                if effect is None:
                    raise ValueError(
                        f"the pair {pair.name} names '{name}', which has no [effects.{name}] "
                        f"table; the effects are {', '.join(self.effects) or 'none'}"
                    )
                if not pair.limits and None in (effect.acceptable, effect.unacceptable):
                    raise ValueError(
                        f"[effects.{name}] needs `acceptable` and `unacceptable`, "
                        f"unless the pair {pair.name} gives `limits`"
                    )
        unlisted = [column for column, values in self.listed_strata.items() if not values]
        if self.alpha_scope == "plan" and unlisted:
            raise ValueError(
                'alpha_scope = "plan" must know how many strata there are before it sees data; '
                f"list the values of {', '.join(unlisted)} in `where`"
            )
        return self
