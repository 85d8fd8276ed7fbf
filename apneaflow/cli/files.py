"""Commands on single files, which do without Prefect."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import apneaflow
from apneaflow.cli.display import say, show_table
from apneaflow.cli.options import ConfigSource, NoReport, Out, Overrides, Sensor, SensorName, Verbose
from apneaflow.cli.progress import progress
from apneaflow.system.errors import UsageError

File = Annotated[Path, Argument(metavar="FILE")]


def score(
    file: File,
    out: Out,
    scoring: Annotated[Path | None, Option(metavar="FILE", help="The lab's scored events.")] = None,
    hypnogram: Annotated[Path | None, Option(metavar="FILE", help="Sleep stages.")] = None,
    review: Annotated[
        Path | None, Option(metavar="FILE", help="A signed review; default: the one beside the recording.")
    ] = None,
    subject: Annotated[
        str | None, Option(metavar="ID", help="Its name in the results; default: the file's stem.")
    ] = None,
    sensor: Sensor = None,
    age_years: Annotated[float | None, Option(help="Chooses the child's or infant's rules.")] = None,
    config: ConfigSource = None,
    overrides: Overrides = None,
    no_report: NoReport = False,
    verbose: Verbose = False,
) -> None:
    """Score one recording, which is quicker to start than run."""
    from apneaflow.batch.request import Request
    from apneaflow.batch.run import run_batch
    from apneaflow.batch.scoring import in_this_process
    from apneaflow.cli.summary import show_summary
    from apneaflow.io.discovery.bids import with_participants
    from apneaflow.io.discovery.manifest import FileRow, one_night_spec, recording_path

    settings = apneaflow.load_config(config, overrides)
    if subject is not None and not subject.strip():
        raise UsageError("--subject is empty. Give an id, or leave it out to use the file's name.")
    if review and not review.is_file():
        raise UsageError(f"{review}: no such file. Give --review the file that the night's page saved.")
    scoring, hypnogram, review = (path and path.absolute() for path in (scoring, hypnogram, review))
    row = FileRow(recording_path(file), sensor.value if sensor else None, scoring, hypnogram, review=review)
    specs = with_participants([one_night_spec([row], age_years, subject and subject.strip())], settings.input)
    request = Request("score", specs, out, settings, force=True, report=not no_report)
    with progress():
        summary = run_batch(request, in_this_process)
    raise Exit(show_summary(summary, out, verbose))


def _show_facts(facts: dict[str, Any]) -> None:

    for name, value in facts.items():
        title = name.replace("_", " ")
        if isinstance(value, dict):
            value = ", ".join(f"{label}: {count}" for label, count in value.items())
        if not isinstance(value, list):
            say(f"{title:17}{value if value not in (None, '') else '-'}")
        elif value and isinstance(value[0], dict):
            say(title)
            show_table(list(value[0]), (list(row.values()) for row in value))
        else:
            say(f"{title:16} " + (("\n" + " " * 17).join(value) or "-"))


def inspect(
    file: File,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    sensor: Sensor = None,
    config: ConfigSource = None,
    overrides: Overrides = None,
    verbose: Verbose = False,
) -> None:
    """Show how a recording, scoring, review or manifest is read."""
    from apneaflow.pipeline.inspection import inspect_file

    facts = inspect_file(file, sensor.value if sensor else None, apneaflow.load_config(config, overrides))
    if as_json:
        print(json.dumps(facts, indent=1))
    else:
        _show_facts(facts)


def simulate(
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the recordings.")] = Path("simulated"),
    subjects: Annotated[int, Option(min=1, help="They cycle through the four severities.")] = 4,
    hours: Annotated[float, Option(min=0.1, max=100)] = 8,
    seed: Annotated[int, Option(min=0)] = 0,
    sensors: Annotated[
        list[SensorName] | None, Option("--sensor", help="Beside the PSG; repeatable. Default: mattress.")
    ] = None,
    infant: Annotated[bool, Option("--infant", help="Simulate infants.")] = False,
    nights: Annotated[int, Option(min=1, help="Of each subject.")] = 1,
    at_home: Annotated[bool, Option("--at-home", help="Without the PSG, scoring and hypnogram.")] = False,
) -> None:
    """Write simulated nights as EDF, with scorings and a manifest."""
    from apneaflow.simulation.cohort import write_cohort

    kinds = list(dict.fromkeys(sensor.value for sensor in sensors or [SensorName.mattress]))
    manifest = write_cohort(out, subjects, hours, seed, kinds, infant, nights, at_home)
    say(f"Wrote {subjects * nights} simulated night(s): {manifest}")
