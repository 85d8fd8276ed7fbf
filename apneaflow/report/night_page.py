"""A night's page: its final result, the whole night at a glance, and the signal behind each event."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from apneaflow.config.names import ON_THERAPY, SEVERITIES, rule_name
from apneaflow.config.schema import Config
from apneaflow.evaluation.final_source import has_scorers_index
from apneaflow.evaluation.matching import match_events
from apneaflow.model.types import Events, Row
from apneaflow.report.night_sections import sleep_sections
from apneaflow.report.night_summary import NightSummary
from apneaflow.report.page_signals import PageSignals, listed
from apneaflow.report.rendering import channel_rank, render
from apneaflow.report.wording import TYPE_COLOURS, Tables, reference_name
from apneaflow.store.final_result import final_events, scorers_events

_EVIDENCE = ("confidence", "drop", "aasm_drop", "desaturation_percent")
_SPAN = ["onset_s", "duration_s"]


def _events_of(table: pa.Table) -> Events:
    onset_s, duration_s, types = (table[name].to_numpy() for name in ("onset_s", "duration_s", "type"))
    evidence = {name: table[name].to_numpy() for name in _EVIDENCE if name in table.column_names}
    return Events(onset_s, duration_s, types, evidence)


def _detections(tables: Tables, reference: Events | None, config: Config) -> list[Row]:
    """List each detected result's events, and for each the place of the scorer's event that it matches."""
    every = _events_of(tables["events"])
    detectors, channels, sensors = (tables["events"][n].to_numpy() for n in ("detector", "channel", "sensor"))
    is_compared = tables["events"]["is_matched"].is_valid().to_numpy()
    if tables["agreement"]["coverage"].null_count:  # Format version 1 compared every event.
        is_compared = np.ones(len(every), dtype=bool)
    results = []
    for result in tables["indices"].select(["detector", "channel", "hypopnea_rule"]).to_pylist():
        is_chosen = (detectors == result["detector"]) & (channels == result["channel"])
        result["events"] = listed(every.take(is_chosen), _EVIDENCE)
        result["events"]["sensor"] = sensors[is_chosen].tolist()
        if reference is not None and result["channel"] != ON_THERAPY:
            partners, to_match = np.full(len(every), None), is_chosen & is_compared
            partners[to_match] = match_events(reference, every.take(to_match), config.matching)
            result["partners"] = partners[is_chosen].tolist()
        results.append(result)
    return results


def _review_starts(tables: Tables, night: Row) -> Row:
    """Gather what the tables hold for each way to begin a review: automatic, scored or signed."""
    wake = tables["stages"].filter((pc.field("stage") == "wake") & (night["staging"] == "estimated"))
    # A review can begin with a scoring only if its events have lengths and it covers the night.
    has_scoring = has_scorers_index(night) and all(scorers_events(tables)["duration_s"].to_pylist())
    has_scoring &= "partly_scored" not in tables["notes"]["code"].to_pylist()
    starts: dict[str, Any] = {"estimated_wake": wake.select(_SPAN).to_pydict(), "has_scoring": has_scoring}
    if night["signed_by"]:
        starts["signed"] = {
            "events": tables["review_events"].select([*_SPAN, "type", "is_seen"]).to_pydict(),
            "marks": tables["review_marks"].select([*_SPAN, "type"]).to_pydict(),
            "rule": night["signed_hypopnea_rule"],
            "began_as": night["review_began_as"],
            "at": night["signed_at"],
        }
    return starts


def night_page(tables: Tables, config: Config, signals: PageSignals | None) -> str:
    """Render a night's page. Without `signals`, as when its files are gone, the page has everything else."""
    summary = NightSummary(tables, config)
    night, scorer = summary.night, summary.night["reference_scorer"]
    reference = None if scorer is None else _events_of(scorers_events(tables))
    results, others = _detections(tables, reference, config), summary.indices[1:]
    if night["final_source"] != "automatic":
        events = listed(_events_of(final_events(tables)), _EVIDENCE)
        results, others = [{"person": night["final_source"], "events": events}, *results], summary.indices
    breathing_channels = [row["channel"] for row in summary.channels if row["channel"] != "spo2"]
    agreement = tables["agreement"].to_pylist()
    home_wake = tables["traces"].filter(pc.field("measure") == "wake_chance")
    data = {
        "duration_s": night["duration_s"],
        "start_time": night["start_time"],
        "review_index_name": "AHI" if summary.primary["index_name"] == "AHI" else "REI",
        "severities": SEVERITIES,
        "type_colours": TYPE_COLOURS,
        "channels": sorted(breathing_channels, key=channel_rank),
        "reference": None if reference is None else listed(reference, _EVIDENCE),
        "reference_name": reference_name(night),
        "results": results,
        "review_starts": _review_starts(tables, night),
        "stages": tables["stages"].select([*_SPAN, "stage"]).to_pydict(),
        "is_sleep_estimated": night["staging"] == "estimated",
        "home_wake": home_wake.select(["time_s", "value"]).to_pydict(),
        "masks": tables["masks"].select(["channel", *_SPAN, "reason"]).to_pydict(),
        "desaturations": tables["desaturations"].select([*_SPAN, "is_counted"]).to_pydict(),
        "arousals": tables["arousals"].select(_SPAN).to_pydict(),
        "therapy_from_s": night["therapy_from_s"],
        "signals": signals,
    }
    return render(
        "night.html",
        root="../../",
        lab_name=config.report.lab_name,
        night=night,
        can_review=signals and "seconds" in signals.get("review", ()),  # Earlier releases' terms lack them.
        summaries=[summary.final(), *map(summary.detected, others)],
        sleep=sleep_sections(night, tables["arousals"]),
        indices=summary.indices,
        rule_name=rule_name,
        agreement={(row["detector"], row["channel"]): row for row in agreement if row["scorer"] == scorer},
        channels=summary.channels,
        devices=tables["device_agreement"].to_pylist(),
        notes=tables["notes"].to_pylist(),
        data=data,
    )
