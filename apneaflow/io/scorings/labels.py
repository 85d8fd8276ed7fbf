"""What a scoring's labels mean. Whole labels only: AROUSAL-APNEA is an arousal, not an apnea."""

import re
from collections.abc import Mapping
from functools import lru_cache

from apneaflow.io.text import fold

_APNEA = "(apnea|apnoea|apnoe|apnee|a)"
_KIND = "(obstructive|obstruktive|central|centrale|zentrale|mixed|mixte|gemischte)"
_STAGE = "(sleepstage|stage|stade|sleep)?"


def _typed_apnea(kind: str, letter: str) -> str:
    return f"({kind}){_APNEA}|{_APNEA}({kind})|apnea{letter}|{letter}a"


def _numbered_stage(digits: str) -> str:
    # A bare number is missing on purpose: REM is 5, 4 or 1, depending on who wrote the file.
    return f"{_STAGE}(n|s|nrem|nonrem)[{digits}]|(sleepstage|stage|stade)[{digits}](sleep)?"


_VOCABULARY = {
    "obstructive_apnea": _typed_apnea("obstructive|obstruktive", "o"),
    "central_apnea": _typed_apnea("central|centrale|zentrale", "c") + "|clearairway",
    "mixed_apnea": _typed_apnea("mixed|mixte|gemischte", "m"),
    "apnea": "(unclassified)?(apnea|apnoea|apnoe|apnee)",
    "hypopnea": f"{_KIND}?(hypopnea|hypopnoea|hypopnoe|hypopnee){_KIND}?|h{_KIND}|hyp[ocm]?",
    "arousal": "arousal.*|(spontaneous|respiratory|eeg|asda|plm|lm|micro)arousal|microeveil",
    "desaturation": "(spo2|sao2|oxygen|relative)?desat(uration)?",
    "wake": f"{_STAGE}(w|wake|awake|wach|eveil|veille|s0)",
    "n1": _numbered_stage("1"),
    "n2": _numbered_stage("2"),
    "n3": _numbered_stage("34"),
    "nrem": f"{_STAGE}(nrem|nonrem)",
    "rem": f"{_STAGE}(r|rem)(sleep)?|sparadoxal",
    "unscored": f"{_STAGE}(|unscored|notscored|movement|movementtime|mt)|a",
    "supine": "(position)?(supine|back|dos)",
    "not_supine": "(position)?(left|right|prone|upright|up|gauche|droite|ventre|debout)",
    "lights_off": "lights?(off|out)|analysisstart|debutdelanalyse",
    "lights_on": "lights?on|analysisstop|findelanalyse",
    "ignore": "(resp)?rera|.*art[ei]fact.*|signalqualitylow|channelfail"
    "|flowlimitation|bodyevent|snor(e|ing)|plm|lm|mj|limbmovement.*|mcapa[123]|recordingstart(s|time)",
}
_PATTERNS = {meaning: re.compile(pattern) for meaning, pattern in _VOCABULARY.items()}


@lru_cache(maxsize=4096)
def _built_in_meaning(label: str) -> str | None:
    if not (folded := fold(label)) and label != "?":
        return None
    return next((meaning for meaning, pattern in _PATTERNS.items() if pattern.fullmatch(folded)), None)


def meaning_of(label: str, overrides: Mapping[str, str]) -> str | None:
    """None for an unknown label. NSRR writes `standard name|original name`; either may be overridden."""
    names = [label, *label.split("|")]
    for wanted, meaning in overrides.items():
        if any(name.strip().casefold() == wanted.strip().casefold() for name in names):
            return meaning
    return _built_in_meaning(names[1].strip())
