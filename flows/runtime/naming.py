"""Names for flow runs that say what they read and when."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from prefect.runtime import flow_run


def named_after(verb: str, parameter: str) -> Callable[[], str]:
    """Gives names such as `score inbox 2026-01-31 07:00`, from a parameter that is a path."""

    def name() -> str:
        path = Path(flow_run.parameters[parameter]).absolute()
        shown = f"{path.parent.name} {path.name}" if path.suffix else path.name
        return f"{verb} {shown} {datetime.now():%Y-%m-%d %H:%M}"

    return name
