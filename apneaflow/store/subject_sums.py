"""Each subject's nights taken together, and how much the index changes from night to night."""

from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.evaluation.cohort_agreement import night_to_night
from apneaflow.evaluation.indices import severity
from apneaflow.evaluation.resampling import share_columns
from apneaflow.model.types import Row

# A lab night gives its home result, unless therapy splits it, and any other night its final result. Nights
# with stages or a scorer are not pooled with nights at home.
SUBJECTS = """
    with home as (
        select i.* from indices i join nights using (subject_id, night)
        where channel = 'home' and therapy_from_s is null),
    nightly as (
        select subject_id, night, population, simulated,
            coalesce(n.staging, 'estimated') != 'estimated' as has_lab_stages,
            if(channel is not null or (not has_lab_stages and reference_scorer is null), 'home', 'lab')
                as source,
            if(channel is null, n.staging = 'estimated' and final_source = 'automatic',
                home.staging = 'estimated') as is_estimated,
            if(channel is null, final_events_per_hour, events_per_hour) as per_hour,
            if(channel is null, final_hours, hours) as counted_hours,
            -- A calibrated index is on another scale than its events' own rates.
            if(channel is null, final_event_count, event_count) / counted_hours as own_per_hour,
            if(is_estimated and per_hour > 0, per_hour / own_per_hour, 1)
                * if(channel is null, final_central_apnea_per_hour, central_apnea_per_hour)
                as central_per_hour,
            if(channel is null, final_severity, severity) as class
        from nights n left join home using (subject_id, night)
        qualify source = min(source) over (partition by subject_id, population))
    select subject_id, population, source, simulated,
        count(per_hour) as n_nights, count(*) - n_nights as n_nights_without_index,
        count(per_hour) filter (is_estimated) as n_nights_estimated,
        list([per_hour, counted_hours, central_per_hour] order by night)
            filter (per_hour is not null) as figures,
        list(class) filter (per_hour is not null) as classes
    from nightly group by subject_id, population, source, simulated order by subject_id, population
"""


def subject_row(row: dict[str, Any], failed_nights: int, config: Config) -> Row:
    """Complete a row of `SUBJECTS`. Nights are weighted by their hours, or equally if none are stored."""
    figures, classes, population = row.pop("figures"), row.pop("classes"), config.rules_for(row["population"])
    row["n_nights_without_index"] += failed_nights
    if not figures:
        return row
    indices, hours, central = np.array(figures, dtype=float).T
    weights = hours / hours.sum() if hours.sum() > 0 else np.full(len(hours), 1 / len(hours))
    if all(classes):
        graded = indices if population.severity_counts_central else indices - np.nan_to_num(central)
        row["severity"] = classes[0] if len(set(classes)) == 1 else severity(weights @ graded, population)
        row["n_nights_in_other_class"] = len(classes) - classes.count(row["severity"])
    return row | {
        "hours": hours.sum(),
        "events_per_hour": weights @ indices,
        "mean_per_hour": indices.mean(),
        "sd_per_hour": indices.std(ddof=1) if len(indices) > 1 else None,
        "lowest_per_hour": indices.min(),
        "highest_per_hour": indices.max(),
    }


def night_to_night_rows(subjects: list[Row], config: Config) -> Iterator[Row]:
    """The rows of `night_to_night`, from the subjects with an index in two nights or more."""
    repeated = [row for row in subjects if row["n_nights"] > 1]
    keys = ("population", "source", "simulated")
    for key, group in groupby(sorted(repeated, key=itemgetter(*keys)), key=itemgetter(*keys)):
        rows = list(group)
        nights, means, sds = (
            np.array([row[name] for row in rows]) for name in ("n_nights", "mean_per_hour", "sd_per_hour")
        )
        is_other, owners = [], []  # for each night: whether its class is not its subject's, and whose it is
        for number, row in enumerate(row for row in rows if row.get("severity")):
            is_other += [night < row["n_nights_in_other_class"] for night in range(row["n_nights"])]
            owners += [number] * row["n_nights"]
        yield {
            **dict(zip(keys, key, strict=True)),
            "n_subjects": len(rows),
            "n_nights": nights.sum(),
            **night_to_night(nights, means, sds**2).with_intervals(np.arange(len(rows)), config.cohort),
            **share_columns("other_class_share", np.array(is_other), np.array(owners)),
        }
