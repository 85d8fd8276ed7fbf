"""The docs and the promises to programs and stored results."""

import json
import re
import runpy

import pytest
import typer

from apneaflow import load_config
from apneaflow.cli import app
from apneaflow.config.loading import flatten
from apneaflow.store.contracts import contracts
from tests.support import CONFIG, ROOT, text_file

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def interface():
    commands = typer.main.get_command(app).commands
    return {
        "columns": {
            name: [f"{column} {own.type}" for column, own in c.columns.items()]
            for name, c in contracts().items()
        },
        "flags": {
            name: [flag for p in command.params for flag in p.opts if flag[0] == "-"]
            for name, command in commands.items()
        },
        "settings": {"keys": [key for key, _ in flatten(CONFIG.model_dump())]},
    }


def test_nothing_of_format_1_is_gone():
    now = interface()
    for kind, groups in json.loads((ROOT / "tests/format_1.json").read_text()).items():
        for name, promised in groups.items():
            assert set(promised) <= set(now[kind][name])


def test_the_generated_references_are_current():
    for path, text in runpy.run_path(ROOT / "docs/reference.py")["pages"]():
        assert path.read_text("utf-8") == text, "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_config_examples_load(page, tmp_path):
    text = page.read_text("utf-8")
    assert [
        link for link in re.findall(r"\]\((?!http)([^)#]+)", text) if not (page.parent / link).exists()
    ] == []
    for example in re.findall(r"```yaml\n(.*?)```", text, re.DOTALL):
        assert load_config(text_file(tmp_path / "c.yaml", example)) != CONFIG
