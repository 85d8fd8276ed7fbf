"""What all config sections have in common."""

from typing import Annotated, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
UpToOne = Annotated[float, Field(gt=0, le=1)]
Seconds = Annotated[float, Field(ge=1, le=3600)]
Item = TypeVar("Item")
# A single value stands for a list of one, as in `detectors: envelope`.
ListOf = Annotated[
    tuple[Item, ...], BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
]


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if sorted(set(values)) != list(values):
        raise ValueError("each value must be above the one before")
    return values


Frequency = Annotated[float, Field(ge=0.01, le=25)]
Band = Annotated[tuple[Frequency, Frequency], AfterValidator(_rising)]
Range = Annotated[tuple[Positive, Positive], AfterValidator(_rising)]
Cuts = Annotated[tuple[Positive, Positive, Positive], AfterValidator(_rising)]


class Section(BaseModel):
    """A group of settings. Its defaults are validated too, so that 60 is a float as it is from a file."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, validate_default=True
    )
