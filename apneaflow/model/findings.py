"""What is doubtful about a night. `findings.yaml` gives each code its wording, remedy and consequence."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Literal

import yaml

from apneaflow.system.errors import without_folders

LATER_KIND = "stored"  # the kind of the findings that later runs, or other nights, add to a stored night
_YAML_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass(frozen=True)
class Code:
    """An entry of `findings.yaml`, which explains these fields."""

    kind: str
    says: str = ""
    remedy: str | None = None
    flag_over: float | None = None
    withholds: Literal["index", "normal index", "reference"] | None = None
    left_out: str | None = None


@dataclass(frozen=True)
class Note:
    """A finding of one night, as in the table `notes`."""

    code: str
    kind: str
    what: str
    remedy: str | None = None
    label: str | None = None
    count: int | None = None
    config: str | None = None  # a line of YAML that would settle it

    @property
    def needs_attention(self) -> bool:
        """Whether this note is a flag, which asks the user to act."""
        return self.remedy is not None

    @property
    def message(self) -> str:
        return f"{self.what}. {self.remedy}" if self.remedy else self.what

    def as_row(self) -> dict[str, object]:
        columns = ("code", "kind", "message", "needs_attention", "label", "count", "config")
        return {name: getattr(self, name) for name in columns}


@cache
def codes() -> dict[str, Code]:
    """Every entry of `findings.yaml`, by its code."""
    by_kind = yaml.load(files(__package__).joinpath("findings.yaml").read_bytes(), _YAML_LOADER)
    return {code: Code(kind, **entry) for kind, entries in by_kind.items() for code, entry in entries.items()}


def finding(code: str, /, config: str | None = None, **facts: object) -> Note:
    """Make the note for a code, with `facts` filled into its wording.

    A path is shown by its name alone. If the code has `flag_over`, the note is a flag only if the fact
    `share` exceeds that.
    """
    entry, shown = codes()[code], {name: getattr(fact, "name", fact) for name, fact in facts.items()}
    is_minor = entry.flag_over is not None and not facts["share"] > entry.flag_over  # type: ignore[operator]
    remedy = entry.remedy.format(**shown) if entry.remedy and not is_minor else None
    return Note(code, entry.kind, without_folders(entry.says.format(**shown)), remedy, config=config)


def label_finding(code: str, /, label: str, count: int, **facts: object) -> Note:
    """Make a note on a label in a user's file. `io/privacy.py` withholds it whole if it names the patient."""
    return replace(finding(code, None, label=label, count=count, **facts), label=label, count=count)


def with_encoding_doubt(remedy: str, notes: Iterable[Note]) -> str:
    """Add any doubt about a file's encoding to an error's remedy, since a failed night shows no notes."""
    return ". ".join([remedy, *(note.message for note in notes if note.code == "encoding_guessed")])
