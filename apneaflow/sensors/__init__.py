"""Front ends: a sensor's raw signals in, one breathing signal and its mask out. Start at `psg.py`."""

from collections.abc import Callable, Sequence

from apneaflow.config.names import PSG_ROLES
from apneaflow.model.types import Channel, Signal
from apneaflow.preprocess.channel import SensorContext
from apneaflow.sensors import belt, capacitive, imu, mattress, psg, radar

FRONT_ENDS: dict[str, Callable[[Sequence[Signal], SensorContext], Channel]] = {
    **dict.fromkeys(PSG_ROLES, psg.breathing),
    "mattress": mattress.breathing,
    "belt": belt.breathing,
    "imu": imu.breathing,
    "radar": radar.breathing,
    "capacitive": capacitive.breathing,
}
