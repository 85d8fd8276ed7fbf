"""Find a run's nights, in a folder, a manifest or an earlier run's results, and see which are due."""

from apneaflow.batch.request import Request, request_for
from apneaflow.batch.run import Run
from apneaflow.research.rerun import rerun_request
from apneaflow.store.layout import Results
from tasks.step import step

discover = step("discover", of_night=False)(request_for)
discover_stored = step("discover-stored", "discover", of_night=False)(rerun_request)


@step("plan", of_night=False)
def plan(request: Request, results: Results) -> Run:
    return Run(request, results)
