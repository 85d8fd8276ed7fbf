"""What all config sections have in common."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Seconds = Annotated[float, Field(ge=1, le=3600)]


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if sorted(set(values)) != list(values):
        raise ValueError("each value must be above the one before")
    return values


Frequency = Annotated[float, Field(ge=0.01, le=25)]
Band = Annotated[tuple[Frequency, Frequency], AfterValidator(_rising)]
Range = Annotated[tuple[Positive, Positive], AfterValidator(_rising)]
Cuts = Annotated[tuple[Positive, Positive, Positive], AfterValidator(_rising)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)
