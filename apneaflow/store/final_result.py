"""A night's final result in its stored tables: its events, and its columns for an older release's night."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from apneaflow.config.names import FINAL_FIGURES
from apneaflow.evaluation.final_source import scorer_leads
from apneaflow.model.types import Row


def counted(events: pa.Table) -> pa.Table:
    """The events that count towards an index. Format version 1 counted all."""
    return events.filter(events["is_counted"].fill_null(True))


def scorers_events(tables: Mapping[str, pa.Table]) -> pa.Table:
    """The first scorer's events that count."""
    scored = tables["reference_events"]
    return counted(scored.filter(pc.equal(scored["scorer"], tables["nights"]["reference_scorer"][0])))


def final_events(tables: Mapping[str, pa.Table]) -> pa.Table:
    """The events that the final index counts."""
    source = tables["nights"]["final_source"][0].as_py()
    if source == "review":
        return counted(tables["review_events"])
    if source == "scorer":
        return scorers_events(tables)
    return tables["events"].filter(tables["events"]["is_primary"])


def final_figures(night: Row) -> Row:
    """A night's `final_` columns, under the names that they have in `indices`."""
    return {name: night[f"final_{name}"] for name in FINAL_FIGURES}


def own_rate_per_hour(index: Row) -> float | None:
    """The events of a row of `indices` over its hours. A calibrated index may be on another scale."""
    per_hour: float | None = index["counted_per_hour" if index["calibrated_on"] else "events_per_hour"]
    return per_hour


def is_of_earlier_release(night: Row) -> bool:
    """Whether a night was scored before format version 4, which brought this column and the AASM's drops."""
    return night["final_uses_arousals"] is None


def with_values(table: pa.Table, values: Row) -> pa.Table:
    """The table with each of these columns set to one value in every row."""
    for name, value in values.items():
        column = pa.repeat(pa.scalar(value, table.field(name).type), len(table))
        table = table.set_column(table.column_names.index(name), table.field(name), column)
    return table


def with_final_result(nights: pa.Table, indices: pa.Table) -> pa.Table:
    """Fill the `final_` columns of a night from before format version 3.

    There were no reviews then, and of a scorer's figures only the index and its class were stored.
    """
    (night,), primary = nights.to_pylist(), indices.filter(indices["is_primary"]).to_pylist()[0]
    source, figures = "automatic", {name: primary[name] for name in FINAL_FIGURES}
    if scorer_leads(night, primary):
        source = "scorer"
        figures = {name: night[f"reference_{name}"] for name in ("events_per_hour", "severity")}
    columns = {f"final_{name}": value for name, value in figures.items()}
    return with_values(nights, {"final_source": source} | columns)
