"""Studies of 2,000 s whose events tell them apart, and what a results folder says of them."""

from datetime import timedelta

import pandas as pd

from apneaflow.store.layout import Results
from apneaflow.store.validation import validate
from tests.support import START, breathing, codes, edf, regular_apneas, stored, text_file

ANONYMISED = START.replace(year=1985, month=1, day=1, hour=0, minute=0)


def study(path, apneas=15, days_later=0, seed=0, start=None):
    """Each apnea is 1.8 an hour."""
    flow = breathing(2000, regular_apneas(2000)[:apneas], seed=seed)
    return edf(path, {"Flow": flow}, start or START + timedelta(days=days_later))


def review(path, events=10, reviewer="KN", signed_at=""):
    rows = "".join(f"{200 + 120 * n},20,apnea,{reviewer},{signed_at}\n" for n in range(events))
    return text_file(path, f"onset_s,duration_s,type,reviewer,signed_at\n{rows}")


def move(path, target):
    target.parent.mkdir(parents=True, exist_ok=True)
    return path.rename(target)


def finals(out):
    """By `subject/night`: whose the final result is, and its number of events."""
    assert validate(Results(out)) == []
    nights = stored(out, "nights").query("status == 'ok'")
    return {
        f"{night.subject_id}/{night.night}": (night.final_source, round(night.final_events_per_hour / 1.8))
        for night in nights.itertuples()
    }


def flags_of(out, name):
    return codes(pd.read_parquet(out / "notes" / f"{name}.parquet"), flagged=True)


def copies(out, name=""):
    return sorted((out / "provenance/reviews" / name).rglob("*.csv"))


def reviewers(out, name=""):
    return [pd.read_csv(path).reviewer[0] for path in copies(out, name)]
