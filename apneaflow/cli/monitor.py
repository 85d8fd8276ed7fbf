"""The `monitor` command."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import apneaflow
from apneaflow.cli.options import ConfigSource, Overrides, Sensor


def monitor(
    file: Annotated[
        Path | None, Argument(metavar="[FILE]", help="To replay; default: standard input.")
    ] = None,
    rate_hz: Annotated[
        float | None, Option("--rate-hz", "--rate", min=2, max=10_000, help="Of standard input.")
    ] = None,
    sensor: Sensor = None,
    pause_s: Annotated[float, Option(min=2, max=120, help="Stillness that raises the alarm.")] = 10,
    threshold: Annotated[
        float | None, Option(min=0, help="Excursion that is still, in the signal's unit; default: learned.")
    ] = None,
    speed: Annotated[
        float | None, Option(min=0, help="Of a replay; 0 is at once. Default: 1 on a terminal, else 0.")
    ] = None,
    config: ConfigSource = None,
    overrides: Overrides = None,
) -> None:
    """Demonstrate a live apnea alarm. Never rely on it for a person.

    Standard input has one sample a line, with a column for each axis. Enter, a line `ack`, or SIGUSR1
    acknowledges an alarm.
    """
    from apneaflow.cli.live import watch
    from apneaflow.monitor.streams import from_file, from_standard_input

    settings = apneaflow.load_config(config, overrides)
    kind = sensor.value if sensor else settings.input.sensor
    if rate_hz:
        settings = apneaflow.load_config(settings, [f"input.rate_hz={rate_hz}"])
    if file and str(file) != "-":
        stream = from_file(file, kind, settings, float(sys.stdout.isatty()) if speed is None else speed)
    else:
        stream = from_standard_input(sys.stdin.buffer, settings)
    watch(stream, pause_s, threshold, is_radar=kind == "radar")
