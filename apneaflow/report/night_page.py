"""A night's page: its final result, the whole night at a glance, and the signal behind each event."""

from collections.abc import Mapping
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
from apneaflow.report.wording import TYPE_COLOURS, reference_name
from apneaflow.store.final_result import final_events, scorers_events

_EVIDENCE = ("confidence", "drop", "aasm_drop", "desaturation_percent")
_SPAN = ["onset_s", "duration_s"]


def events_of(table: pa.Table) -> Events:
    onset_s, duration_s, types = (table[name].to_numpy() for name in ("onset_s", "duration_s", "type"))
    evidence = {name: table[name].to_numpy() for name in _EVIDENCE if name in table.column_names}
    return Events(onset_s, duration_s, types, evidence)


def _detections(
    tables: Mapping[str, pa.Table], reference: Events | None, config: Config
) -> list[dict[str, Any]]:
    every = events_of(tables["events"])
    detectors, channels = (tables["events"][name].to_numpy() for name in ("detector", "channel"))
    # Format version 1 compared every event, and has neither `coverage` nor `is_matched`.
    is_compared = tables["events"]["is_matched"].is_valid().to_numpy() | bool(
        tables["agreement"]["coverage"].null_count
    )
    results = []
    for row in tables["indices"].select(["detector", "channel", "hypopnea_rule"]).to_pylist():
        is_chosen = (detectors == row["detector"]) & (channels == row["channel"])
        events = listed(every.take(is_chosen))
        events["sensor"] = tables["events"]["sensor"].filter(is_chosen).to_pylist()
        partners = np.full(len(every), None)
        if reference is not None:
            partners[is_chosen & is_compared] = match_events(
                reference, every.take(is_chosen & is_compared), config.matching
            )
        has_partners = reference is not None and row["channel"] != ON_THERAPY
        results.append(
            row | {"events": events, "partners": partners[is_chosen].tolist() if has_partners else None}
        )
    return results


def _review_starts(tables: Mapping[str, pa.Table], night: Row) -> dict[str, Any]:
    """What the tables add to the recording's own terms, for each way in which a review can begin."""
    wake = tables["stages"].filter((pc.field("stage") == "wake") & (night["staging"] == "estimated"))
    # A review's events must have lengths, and it must cover the night.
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


def night_page(tables: Mapping[str, pa.Table], config: Config, signals: PageSignals | None) -> str:
    """Without `signals`, as when the night's files are gone, the page has everything else."""
    summary = NightSummary(tables, config)
    night, scorer = summary.night, summary.night["reference_scorer"]
    reference = None if scorer is None else events_of(scorers_events(tables))
    results, detected = _detections(tables, reference, config), summary.indices[1:]
    if night["final_source"] != "automatic":
        results.insert(
            0, {"person": night["final_source"], "events": listed(events_of(final_events(tables)))}
        )
        detected = summary.indices
    home_wake = tables["traces"].filter(pc.field("measure") == "wake_chance")
    data = {
        "duration_s": night["duration_s"],
        "start_time": night["start_time"],
        "index_name": "AHI" if summary.primary["index_name"] == "AHI" else "REI",  # of a review
        "severities": SEVERITIES,
        "type_colours": TYPE_COLOURS,
        "channels": sorted(
            (r["channel"] for r in summary.channels if r["channel"] != "spo2"), key=channel_rank
        ),
        "reference": None if reference is None else listed(reference),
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
        can_review=signals and "seconds" in signals.get("review", ()),  # an earlier release's terms lack them
        summaries=[summary.final, *map(summary.detected, detected)],
        sleep=sleep_sections(night, tables["arousals"]),
        indices=summary.indices,
        rule_name=rule_name,
        agreement={
            (r["detector"], r["channel"]): r for r in tables["agreement"].to_pylist() if r["scorer"] == scorer
        },
        channels=[row | {"unusable_s": summary.unusable_s(row)} for row in summary.channels],
        devices=tables["device_agreement"].to_pylist(),
        notes=tables["notes"].to_pylist(),
        data=data,
    )
