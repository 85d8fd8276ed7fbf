"""An hour with 30 apneas at irregular times, and its scoring in any shape."""

from datetime import timedelta

import numpy as np

from tests.support import START, breathing, codes, edf, text_file

SECONDS = 3600
ONSETS_S = (100 + np.cumsum(np.random.default_rng(1).integers(60, 150, 30))).tolist()
LENGTH_S = 20
LABELS = ["Obstructive Apnea", "Hypopnea"] * 15
EVENTS = [
    [onset_s, LENGTH_S, label.lower().replace(" ", "_")]
    for onset_s, label in zip(ONSETS_S, LABELS, strict=True)
]
FLOW = breathing(SECONDS, [(onset_s, LENGTH_S, 0.05) for onset_s in ONSETS_S])


def night_file(folder, name="night.edf"):
    return edf(folder / name, {"Flow": FLOW})


def clock(seconds, style="%H:%M:%S"):
    return f"{START + timedelta(seconds=seconds):{style}}"


def table(path, header, rows, delimiter=","):
    lines = [delimiter.join(map(str, row)) for row in rows]
    return text_file(path, "\n".join([header, *lines] if header else lines) + "\n")


def scoring_file(path, onsets_s=ONSETS_S, labels=LABELS):
    rows = [(onset_s, LENGTH_S, label) for onset_s, label in zip(onsets_s, labels, strict=True)]
    return table(path, "onset_s,duration_s,type", rows)


def scored(tables):
    return tables["reference_events"][["onset_s", "duration_s", "type"]].to_numpy().tolist()


def flags(tables):
    return codes(tables["notes"], flagged=True)


def flag_text(tables, code):
    """The message of the one flag with this code, for the facts that it states."""
    return note_text(tables, code, flagged=True)


def note_text(tables, code, flagged=False):
    notes = tables["notes"]
    assert codes(notes, flagged).count(code) == 1, notes.to_string()
    return notes.message[(notes.code == code) & (notes.needs_attention == flagged)].item()


def reference_per_hour(tables):
    return tables["nights"].reference_events_per_hour.dropna().tolist()
