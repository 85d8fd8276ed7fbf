"""What a validation study found, and what limits it, in plain sentences."""

from collections.abc import Iterator

from apneaflow.config.names import GRADED, OTHER_PROGRAM, RESMED, SEVERITIES, UNSTATED_RULE, rule_name
from apneaflow.model.types import Row
from apneaflow.report.study_results import StudyResult
from apneaflow.report.wording import DETECTORS, counted, number, size_of

_FEW_SUBJECTS = 20  # With fewer, a sensitivity of 90% cannot be told from one of 60%.
_NORMAL, _ILL = SEVERITIES[:1], SEVERITIES[1:]


def _subject_of_verdict(result: StudyResult) -> str:
    if result.is_home:
        return f"The {result.title.replace('Home', 'home', 1)}, without help from the PSG,"
    has_stages = not result.is_device and result.pairs["staging"].notna().any()
    return f"The result of {result.title}" + (", which uses the lab's sleep stages," if has_stages else "")


def _errors(result: StudyResult, agreement: Row) -> str:
    bias, error = agreement["bias_per_hour"], number(agreement["mae_per_hour"])
    lean = f"{number(abs(bias))} events an hour {'under' if bias < 0 else 'over'}"
    sentence = f"Its mean index was {lean} the scorer's, and a night was off by {error} on average"
    if not (graded := result.count_of(SEVERITIES, SEVERITIES)):
        return f"{sentence}."
    same = sum(result.count_of((name,), (name,)) for name in SEVERITIES)
    return f"{sentence}; it gave the scorer's class on {same} of {counted(graded, 'night')}."


def _wrong_calls(result: StudyResult) -> str:
    missed = "No night had apnea, so it is not known whether it finds any"
    if ill := result.count_of(_ILL, SEVERITIES):
        missed = f"Of {counted(ill, 'night')} with apnea, it called {result.count_of(_ILL, _NORMAL)} normal"
    if serious := result.count_of(_ILL[1:], _NORMAL):
        missed += f" ({serious} of them moderate or severe by the scorer)"
    if not (healthy := result.count_of(_NORMAL, SEVERITIES)):
        return f"{missed}; no night was normal, so it is not known how often it calls the healthy ill."
    return f"{missed}; of {counted(healthy, 'normal night')}, it called {result.count_of(_NORMAL, _ILL)} ill."


def verdict(result: StudyResult) -> Iterator[str]:
    """Say in a few sentences how far the result can be trusted."""
    if not result.tables["flow"]:
        yield "No night has a scorer's index, so only the events are compared."
        return
    compared, failed = result.step("compared"), result.step("without_index")["n_nights"]
    failures = f", and gave no index on {failed} more" if failed else ""
    yield f"{_subject_of_verdict(result)} was compared with the scorer on {size_of(compared)}{failures}."
    if not result.agreement:
        return
    if learned := result.agreement["n_nights_learned_from"]:
        yield (
            f"Warning: the calibration learned from {learned} of these nights, so these figures look "
            "better than they will on new patients. Read the calibration's own page instead."
        )
    yield _errors(result, result.agreement)
    if result.tables["confusion"]:
        yield _wrong_calls(result)
    if result.is_simulated:
        yield "These nights are simulated, so this says nothing about patients."
    elif compared["n_subjects"] < _FEW_SUBJECTS:
        yield f"With under {_FEW_SUBJECTS} subjects, this says little about other patients."
    else:
        yield "Expect the same only in patients like these, with the same sensors and settings."


def _rule_caveats(agreement: Row) -> Iterator[str]:
    ours, theirs = agreement["hypopnea_rule"], agreement["reference_hypopnea_rule"]
    if ours:
        yield f"Its hypopneas count by {ours}."
    if ours and str(rule_name(GRADED, None)) in ours:
        yield "The graded rule is not the AASM's: it needs no desaturation, and is used if there is no SpO2."
    if theirs:
        yield f"The scorer's hypopneas count by {theirs}."
    if ours and theirs not in (ours, UNSTATED_RULE, None):
        yield "The two rules differ, and so cause a part of the difference."
    if "without arousals" in f"{ours} {theirs}":
        yield "Without arousals, a rule that allows them reads low."


def caveats(result: StudyResult) -> Iterator[str]:
    """Say what this result is, and what a paper must say about it."""
    if result.is_device:
        yield "Its index is the manifest's. It has its own hours and rules, and no events to compare."
    elif result.is_home:
        yield (
            "It is what these sensors give from their own files, without the PSG's stages, marks or other "
            "signals. Its index is over its own hours, and is held against the scorer's full index. Its "
            "events in the PSG's wake count too."
        )
        if len(result.home_sensors) > 1:
            yield "These nights differ in their sensors, which indices.home_sensors names for each."
    else:
        yield DETECTORS[result.detector]
    for origin, count in result.pairs["calibrated_on"].value_counts().items():
        yield f"In {counted(count, 'night')} it is an estimate, without the events in estimated wake."
        yield f"It was calibrated on {origin}."
    if result.agreement:
        yield from _rule_caveats(result.agreement)
    scorers, staging = result.pairs["reference_scorer"], result.pairs["staging"]
    for is_so, sentence in (
        (scorers == RESMED, "the scorer is a ResMed machine, not a person"),
        (scorers == OTHER_PROGRAM, "the scorer is a program, not a person"),
        (staging == "automatic", "the scorer's index is over sleep that was staged automatically"),
        (staging.isna(), "the scorer's index is an REI, since sleep was not measured"),
    ):
        if count := int(is_so.sum()):
            yield f"In {counted(count, 'night')} {sentence}."
