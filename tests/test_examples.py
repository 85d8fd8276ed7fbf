"""Every public function documents its parameters and result, and its example runs."""

import inspect
import subprocess
import sys

import pytest

import apneaflow
import apneaflow.detection
from apneaflow.simulation.cohort import write_cohort

LIBRARY = [
    function
    for package in (apneaflow, apneaflow.detection)
    for name in package.__all__
    if inspect.isfunction(function := getattr(package, name))
]
FLOWS = ["flows.cohort", "flows.nightly", "flows.tune", "flows.sweep"]
_RUN_EXAMPLES = """
import doctest, importlib, sys
from prefect import Flow
runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
for name in sys.argv[1:]:
    module = importlib.import_module(name)
    for own in list(vars(module).values()):
        function = own.fn if isinstance(own, Flow) else own
        if getattr(function, "__module__", None) == name and function.__doc__:
            runner.run(parser.get_doctest(function.__doc__, dict(vars(module)), name, name, 0))
sys.exit(1 if runner.failures or runner.tries < len(sys.argv[1:]) else 0)
"""


@pytest.mark.parametrize("function", LIBRARY, ids=lambda function: function.__name__)
def test_a_public_function_is_documented(function):
    text = inspect.getdoc(function)
    assert all(f"\n{section}\n---" in text for section in ("Parameters", "Returns", "Examples"))
    assert all(name in text for name in inspect.signature(function).parameters)


@pytest.mark.slow
def test_the_examples_run_as_written(prefect_server, tmp_path):
    write_cohort(tmp_path / "simulated", subjects=4, hours=1, seed=1, sensors=())
    modules = [*sorted({function.__module__ for function in LIBRARY}), *FLOWS]
    done = subprocess.run(
        [sys.executable, "-c", _RUN_EXAMPLES, *modules],
        cwd=tmp_path,
        env=prefect_server,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stdout
