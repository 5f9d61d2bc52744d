"""What every section of a plan has in common."""

import datetime
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    model_validator,
)

from schemas.text import near


def _as_text(value: object) -> object:
    """Write a TOML number, boolean or date as a cell would hold it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, int | float | datetime.date):
        return str(value)
    return value


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _as_filled_list(value: object) -> object:
    if isinstance(value, list | tuple) and not value:
        raise ValueError("the list is empty; give at least one value")
    return _as_list(value)


CENTURY = 36_500

Chance = Annotated[float, Field(gt=0, lt=1, strict=True)]
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
Value = Annotated[str, BeforeValidator(_as_text)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_as_list)]
Values = Annotated[tuple[Value, ...], BeforeValidator(_as_filled_list)]


class Section(BaseModel):
    """A frozen table of the plan, which refuses a key that it does not know."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, serialize_by_alias=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, dict) else ():
            if key not in known:
                # An unlike key would mislead: `not` is the nearest to `gte`.
                nearest = near(str(key), known, most=1, cutoff=0.35)
                hint = f"; the nearest known key is '{nearest[0]}'" if nearest else ""
                raise ValueError(f"unknown key '{key}'{hint} (known here: {', '.join(known)})")
        return data
