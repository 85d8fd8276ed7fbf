"""Options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

SensorName = StrEnum("SensorName", "mattress belt imu radar capacitive")
Source = Annotated[
    Path, Argument(metavar="MANIFEST_OR_FOLDER", help="A manifest, or a folder of recordings.")
]
ResultsFolder = Annotated[Path, Argument(metavar="DIR", help="A results folder.")]
Out = Annotated[Path, Option("--out", metavar="DIR", help="Folder for the results.")]
ConfigSource = Annotated[str | None, Option("--config", metavar="FILE_OR_PRESET", help="YAML settings.")]
Overrides = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change one setting; repeatable.")
]
Sensor = Annotated[SensorName | None, Option("--sensor", help="Take the file's signals as this sensor's.")]
ConfigOut = Annotated[Path, Option("--out", metavar="FILE", help="The config to write.")]
Workers = Annotated[
    int | None,
    Option(
        "--workers", min=1, metavar="N", help="Nights at once; default: one a core, as far as memory allows."
    ),
]
Dask = Annotated[str | None, Option("--dask", metavar="ADDRESS", help="A Dask scheduler, or 'local'.")]
Inputs = Annotated[Path | None, Option("--inputs", metavar="DIR", help="Where the inputs have moved.")]
NoReport = Annotated[bool, Option("--no-report", help="Write no HTML pages.")]
Verbose = Annotated[bool, Option("--verbose", help="Show Prefect's log and tracebacks.")]
