"""Rewrite the generated part of the docs from the config model, contracts and findings: `make docs`."""

import json
import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

from apneaflow.config.schema import Config
from apneaflow.model.findings import codes
from apneaflow.store.contracts import Contract, contracts

MARK = "<!-- The rest of this page is written by `make docs`. -->\n"
_MOST_CHOICES = 8  # a longer list would fill the table


def _choices(annotation: object) -> list[str]:
    """The words that a setting allows, if it allows only some."""
    if get_origin(annotation) is Literal:
        return [f"`{choice}`" for choice in get_args(annotation)]
    parts = () if get_origin(annotation) is dict else get_args(annotation)
    return [choice for part in parts for choice in _choices(part)]


def _section_lines(title: str, section: BaseModel, prefix: str) -> Iterator[str]:
    yield f"\n### {title}\n\n{type(section).__doc__}\n\n| Key | Default | Meaning |\n|---|---|---|"
    inner = {name: value for name, value in section if isinstance(value, BaseModel)}
    defaults = section.model_dump(mode="json")
    for name, field in type(section).model_fields.items():
        if name not in inner and not field.exclude:
            default = round(defaults[name], 3) if isinstance(defaults[name], float) else defaults[name]
            meaning, choices = field.description, _choices(field.annotation)
            if 0 < len(choices) <= _MOST_CHOICES:
                meaning = f"{meaning} Choices: {', '.join(choices)}."
            yield f"| `{prefix}{name}` | `{json.dumps(default)}` | {meaning} |"
    for name, value in inner.items():
        yield from _section_lines(f"`{prefix}{name}`", value, f"{prefix}{name}.")


def _table_lines() -> Iterator[str]:
    for scope in ("night", "cohort", "run"):
        for name, contract in contracts().items():
            if contract.scope == scope:
                yield f"\n### `{'cohort/' if scope == 'cohort' else ''}{name}`\n"
                yield from _column_lines(contract)


def _column_lines(contract: Contract) -> Iterator[str]:
    inherited = contracts()[contract.like].columns if contract.like else {}
    but = "".join(f", but for `{name}`" for name in inherited if name not in contract.columns)
    like = f" It has the columns of `{contract.like}`{but}." if contract.like else ""
    yield f"One row for each {contract.one_row_a}.{like}"
    with_interval = [name for name, column in contract.columns.items() if column.interval_since]
    ends = {f"{name}_{end}" for name in with_interval for end in ("low", "high")}
    if shown := {
        name: column for name, column in contract.columns.items() if name not in {*inherited, *ends}
    }:
        yield "\n| Column | Type | Unit | Meaning |\n|---|---|---|---|"
    for name, column in shown.items():
        names = f"`{name}`" + (", `_low`, `_high`" if column.interval_since else "")
        kind = column.type + (", nullable" if column.nullable else "")
        values = f" One of {', '.join(column.values)}." if column.values else ""
        yield f"| {names} | {kind} | {column.unit} | {column.meaning}{values} |"


def _finding_lines() -> Iterator[str]:
    def shown(text: str | None) -> str:
        text = "It depends on the cause" if text == "{remedy}" else text or ""
        return re.sub(r"{(\w+?)(_s|_hz|_min)?(:[^}]*)?}", lambda fact: f"*{fact[1].replace('_', ' ')}*", text)

    for kind, entries in groupby(codes().items(), key=lambda item: item[1].kind):
        yield f"\n## `{kind}`\n\n| Code | Says | Leads to | What to do |\n|---|---|---|---|"
        for code, entry in entries:
            flag = f"a flag if over {entry.flag_over:.0%}" if entry.flag_over else "a flag"
            results = (
                flag if entry.remedy else entry.says and "a note",
                entry.withholds and f"no {entry.withholds}",
                entry.left_out and "left out",
            )
            says, leads_to = shown(entry.says or entry.left_out), ", ".join(filter(None, results))
            yield f"| `{code}` | {says} | {leads_to} | {shown(entry.remedy)} |"


def pages() -> Iterator[tuple[Path, str]]:
    for name, lines in (
        ("configuration", _section_lines("Top level", Config(), "")),
        ("tables", _table_lines()),
        ("findings", _finding_lines()),
    ):
        path = Path(__file__).with_name(f"{name}.md")
        yield path, path.read_text("utf-8").partition(MARK)[0] + MARK + "\n".join(lines) + "\n"


if __name__ == "__main__":
    for page, text in list(pages()):
        page.write_text(text, "utf-8")
