"""Hypnograms with a stage and then one time a row, as Visbrain saves them: the second at which it ends."""

from itertools import accumulate, pairwise

from apneaflow.config.names import STAGES
from apneaflow.config.schema import Config
from apneaflow.io.parsed import Mark, ScoringFile
from apneaflow.io.scorings.labels import meanings_of
from apneaflow.io.tabular.table import Table, parse_field
from apneaflow.system.text import fold

_SHORTEST_EPOCH_S = 5
_END_HEADERS = ("duration", "durations", "durationsec", "end", "ends", "endtime")


def read(table: Table, config: Config) -> ScoringFile | None:
    rows = []
    for _, cells in table.rows():
        if cells[0].startswith("*"):  # Visbrain's comments
            continue
        if len(cells) != 2:
            return None
        rows.append(cells)
    if has_header := bool(rows) and fold(rows[0][0]) == "stage" and fold(rows[0][1]) in _END_HEADERS:
        del rows[0]
    times_s = [time_s for _, cell in rows if (time_s := parse_field(cell)) is not None]
    meanings = meanings_of((label for label, _ in rows), config.scoring.labels)
    known = sum(meanings[label] in STAGES for label, _ in rows)
    if len(times_s) < len(rows) or known <= len(rows) / 2 or min(times_s) <= 0:
        return None
    # Visbrain heads its ends `Duration` too, so the numbers decide: ends only rise.
    ends_s = times_s if all(a < b for a, b in pairwise(times_s)) else list(accumulate(times_s))
    if not has_header and ends_s != times_s and any(end_s % _SHORTEST_EPOCH_S for end_s in ends_s[:-1]):
        return None  # the numbers may be any reading, such as a confidence
    spans = zip(rows, [0.0, *ends_s], ends_s, strict=False)
    marks = [Mark(label, onset_s, end_s - onset_s) for (label, _), onset_s, end_s in spans]
    return ScoringFile(table.path, "stage and end", marks)
