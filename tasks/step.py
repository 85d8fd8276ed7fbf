"""What all tasks have in common."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

from prefect import Task, task
from prefect.runtime import flow_run

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def step(
    name: str, run_name: str = "", of_night: bool = True
) -> Callable[[Callable[Parameters, Result]], Task[Parameters, Result]]:
    """Make a task whose runs are named `run_name`, after the night's name if it is `of_night`.

    `run_name` may use the task's parameters. Nothing is cached or persisted, since signals stay in memory.
    """

    def named(parameters: dict[str, Any]) -> str:
        step_name = run_name.format(**parameters) or name
        return f"{flow_run.name}: {step_name}" if of_night else step_name

    # Prefect's annotation of a naming function does not match the signature that it calls.
    return task(name=name, task_run_name=cast(Any, named), persist_result=False)
