"""A PDF or a mailed page leaves the lab, so it names no folder, and no file that may be another subject's."""

import re

import pyarrow as pa

from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.report.wording import Tables
from apneaflow.system.errors import without_folders

_MESSAGE_COLUMNS = {"notes": ["message"], "nights": ["message", "final_reason"], "indices": ["reason"]}


def outgoing_tables(tables: Tables, spec: NightSpec) -> Tables:
    """Take folders out of the messages, and the name of each file that lacks the subject's id as a word."""
    subject_id = re.compile(rf"(?<![^\W_]){re.escape(spec.subject_id)}(?![^\W_])", re.IGNORECASE)
    kinds = {path.name: "recording" for path in spec.files}
    for row in spec.rows:
        paths = (row.recording, row.hypnogram, row.scoring, row.review)
        named = zip(paths, (row.sensor or "recording", "hypnogram", "scoring", "review"), strict=True)
        kinds |= {path.name: kind for path, kind in named if path}
    withheld = sorted((name for name in kinds if not subject_id.search(name)), key=len, reverse=True)

    def cleaned(message: str) -> str:
        message = without_folders(message)
        for name in withheld:
            message = re.sub(rf"(?<![\w-]){re.escape(name)}", f"the {kinds[name]} file", message)
        return message

    shown = dict(tables)
    for name, columns in _MESSAGE_COLUMNS.items():
        for column in columns:
            texts = pa.array(
                [text and cleaned(text) for text in shown[name][column].to_pylist()], pa.string()
            )
            shown[name] = shown[name].set_column(shown[name].column_names.index(column), column, texts)
    return shown
