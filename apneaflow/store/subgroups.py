"""The groups of nights that a manifest's column makes."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence

from apneaflow.config.schema import CohortSettings
from apneaflow.io.tabular.numbers import parse_field
from apneaflow.store.states import NightState


def _label(text: str, cuts: Sequence[float]) -> str | None:
    if not cuts:
        return text or None
    if (value := parse_field(text)) is None:
        return None
    place = bisect_right(cuts, value)
    if place in (0, len(cuts)):
        return f"{cuts[-1]:g} or more" if place else f"under {cuts[0]:g}"
    return f"{cuts[place - 1]:g} to under {cuts[place]:g}"


def subgroups(states: Sequence[NightState], settings: CohortSettings) -> dict[str, list[NightState]]:
    """By label. A night without a value is in none."""
    groups = defaultdict(list)
    for state in states if settings.group_by else ():
        columns = {"age_years": str(state.spec.age_years or ""), **state.spec.extras}
        if label := _label(columns.get(settings.group_by or "", ""), sorted(settings.group_cuts)):
            groups[label].append(state)
    return dict(sorted(groups.items()))
