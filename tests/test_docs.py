"""The docs and the promises to programs and stored results."""

import inspect
import json
import re
import runpy
from importlib import import_module

import pytest
import typer

import apneaflow
import apneaflow.detection
from apneaflow import load_config
from apneaflow.cli import app
from apneaflow.config.loading import accepted_settings
from apneaflow.store.contracts import contracts
from tests.support import CONFIG, ROOT, cli, text_file

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def parameters_of(module, names):
    """A parameter's place is promised too, since a program may pass it by position."""
    functions = {name: getattr(getattr(module, name), "fn", getattr(module, name)) for name in names}
    return {
        f"{module.__name__}.{name}": [
            parameter.name if parameter.kind == parameter.KEYWORD_ONLY else f"{parameter.name} {place}"
            for place, parameter in enumerate(inspect.signature(function).parameters.values())
        ]
        for name, function in functions.items()
        if inspect.isfunction(function)
    }


def interface():
    commands = typer.main.get_command(app).commands
    packages = (apneaflow, apneaflow.detection)
    public = [(package, package.__all__) for package in packages]
    public += [(import_module(f"flows.{name}"), [name]) for name in ("cohort", "nightly", "tune", "sweep")]
    return {
        "columns": {
            name: [f"{column} {own.type}" for column, own in c.columns.items()]
            for name, c in contracts().items()
        },
        "flags": {
            name: [flag for p in command.params for flag in p.opts if flag[0] == "-"]
            for name, command in commands.items()
        },
        "settings": {"keys": list(accepted_settings(CONFIG))},
        "names": {package.__name__: package.__all__ for package in packages},
        "parameters": {name: own for found in public for name, own in parameters_of(*found).items()},
    }


@pytest.mark.parametrize("version", [1, 2, 3])
def test_nothing_of_a_release_is_gone(version):
    now = interface()
    for kind, groups in json.loads((ROOT / f"tests/format_{version}.json").read_text()).items():
        for name, promised in groups.items():
            assert set(promised) <= set(now[kind][name])


def test_help_and_the_manual_list_every_command_in_the_same_groups():
    page = (ROOT / "docs/running.md").read_text("utf-8").partition("\n## ")[0]
    documented = [re.findall(r"`(\w+)`", row) for row in re.findall(r"^\| [^|]+\|(.*`.*)\|$", page, re.M)]
    groups = cli("--help").stdout.split("\n\n")[3:]
    assert [re.findall(r"^  (\w+) ", group, re.M) for group in groups] == documented
    assert sorted(name for group in documented for name in group) == sorted(interface()["flags"])


def test_the_generated_references_are_current():
    for path, text in runpy.run_path(ROOT / "docs/reference.py")["pages"]():
        assert path.read_text("utf-8") == text, "run `make docs`"


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_config_examples_load(page, tmp_path):
    text = page.read_text("utf-8")
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors_of(target)), f"{name}#{anchor}"
    for example in re.findall(r"```yaml\n(.*?)```", text, re.DOTALL):
        assert load_config(text_file(tmp_path / "c.yaml", example)) != CONFIG
