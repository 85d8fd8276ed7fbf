"""The words and number formats that pages and exports share."""

from apneaflow.model import Row
from apneaflow.names import ON_THERAPY

DISCLAIMER = "apneaflow is research software, not a medical device."
HYPOPNEA_RULES = {
    "graded": "Graded: judged by the drop in breathing and, if SpO2 is recorded, by its fall",
    "1A": "Rule 1A: confirmed by a 3% desaturation or an arousal",
    "1B": "Rule 1B: confirmed by a 4% desaturation",
    "chicago": "Chicago rule: a drop of over 50%, or a smaller one with a desaturation or an arousal",
}
DETECTORS = {
    "adaptive": "apneaflow's own detector. On one channel, it shows what that sensor alone would give.",
    "aasm": "The scoring manual's thresholds, taken literally. It misses shallow events.",
    "envelope": "The published mattress method: breathing under half of its baseline. For comparison.",
    "pause": "A device's published test for stillness. It finds no hypopneas, so it has no class.",
}


def number(value: float | None, digits: int = 1) -> str:
    return "\N{EN DASH}" if value is None else f"{value:.{digits}f}"


def percent(share: float | None) -> str:
    return number(None if share is None else 100 * share)


def minutes(time_s: float | None) -> str:
    return number(None if time_s is None else time_s / 60)


def words(name: str) -> str:
    return name.replace("_", " ")


def basis(night: Row, index: Row) -> str:
    """What a reader must know beside an index. Format version 1 had only scored stages."""
    stages = "no stages" if index["index_name"] == "REI" else f"{night['staging'] or 'scored'} stages"
    if night["therapy_from_s"] is None:
        return stages
    is_treated = night["therapy_from_s"] == 0 or index["channel"] == ON_THERAPY
    return f"{stages}, {'on' if is_treated else 'before'} therapy"
