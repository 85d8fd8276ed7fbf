"""Settings of earlier releases that no longer act. They are accepted with a warning, and never saved."""

import warnings
from typing import Annotated

from pydantic import AfterValidator, Field, ValidationInfo

from apneaflow.config.section import Section


class RetiredSettingWarning(UserWarning):
    """A config names a setting that no longer acts."""


def _warn(value: float, info: ValidationInfo) -> float:
    message = f"the setting adaptive.{info.field_name} no longer acts, and can be removed."
    warnings.warn(message, RetiredSettingWarning, stacklevel=1)
    return value


_Retired = Annotated[float, Field(exclude=True, validate_default=False), AfterValidator(_warn)]


class RetiredAdaptive(Section):
    recovery_weight: _Retired = 0.4
    after_movement_penalty: _Retired = 0.5
    before_movement_penalty: _Retired = 0.2
    irregular_variation: _Retired = 0.08
    thermistor_penalty: _Retired = 0.8
    unchanged_drop: _Retired = 0.12
    neutral_fall_percent: _Retired = 2.1
    arousal_weight: _Retired = 0.4
