"""pydantic models whose errors are one line, with the place and the nearest valid choice."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import pydantic
from pydantic import BeforeValidator, Field

from cfpo_gym._common.checks import choose, whole_number
from cfpo_gym._io.typed_numbers import unquoted


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {value!r}")
    return value


WholeNumber = Annotated[int, BeforeValidator(lambda value: whole_number("it", unquoted(value)))]
Seed = Annotated[int, BeforeValidator(lambda value: whole_number("it", unquoted(value), least=0))]
Number = Annotated[float, BeforeValidator(_not_a_flag), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(gt=0, le=1)]


def one_of(kind: str, *choices: str) -> BeforeValidator:
    """For `Annotated`: a string that must be one of the `choices`. An error calls it a `kind`."""
    return BeforeValidator(lambda value: choose(kind, value, choices))


def with_canonical_keys(kind: str, fields: Mapping[str, Any], choices: list[str]) -> dict[str, Any]:
    """`fields` with each key replaced by the choice that it matches, ignoring letter case."""
    result: dict[str, Any] = {}
    for key, value in fields.items():
        name = choose(kind, key, choices)
        if name in result:
            raise ValueError(f"the {kind} {name!r} is given twice")
        result[name] = value
    return result


class Schema(pydantic.BaseModel):
    """A frozen record that refuses unknown keys."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", defer_build=True)
    key_word: ClassVar[str] = "key"

    @classmethod
    def parse(cls, fields: Mapping[str, Any]) -> Self:
        try:
            return cls(**with_canonical_keys(cls.key_word, fields, list(cls.model_fields)))
        except pydantic.ValidationError as errors:
            error = errors.errors()[0]
            place = "".join(f"[{x}]" if isinstance(x, int) else f".{x}" for x in error["loc"])
            if error["type"] == "missing":
                raise ValueError(f"the {cls.key_word} {place[1:]!r} is missing") from None
            if error["type"] == "value_error":
                reason = str(error["ctx"]["error"]).removeprefix("it ")
            else:
                reason = f"{error['msg'].removeprefix('Input ')}, not {error['input']!r:.60}"
            raise ValueError(f"{place[1:]}: {reason}" if place else reason) from None
