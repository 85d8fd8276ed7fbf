"""Which signals are EEG, EOG, chin EMG and mastoids, and which reference a bare electrode needs."""

import re
from collections.abc import Sequence

from apneaflow.io.parsed import Source
from apneaflow.text import fold

_PREFIX = "(psg)?(eeg)?"
_REFERENCE = "([ma][12]|a1a2|m1m2|ref|le|avg|[cfo]p?z)?"
_CENTRAL = (*(f"{_PREFIX}{site}{_REFERENCE}" for site in ("c4", "c3", "cz")), "(psg)?eeg(sec|[123])?")
_FRONTAL = tuple(f"{_PREFIX}{site}{_REFERENCE}" for site in ("f4", "f3", "fz", "fpz", "fp[12]"))
# In order of preference. YASA was trained on C4, the left eye and the chin.
_PATTERNS = {
    "eeg": (*_CENTRAL, *_FRONTAL),
    "eog": (
        f"(psg)?(eog)?(e1|loc|leog|lefteye|eog(l|left|1)){_REFERENCE}",
        f"(psg)?(eog)?(e2|roc|reog|righteye|eog(r|right|2|horizontal|h)?|locroc|rocloc){_REFERENCE}",
    ),
    "emg": ("(psg)?(emg)?[lr]?(chin|submental|mentalis|menton|kinn).*", f"(psg)?emg(1|1emg2|2)?{_REFERENCE}"),
    "mastoid": (f"{_PREFIX}[ma][12](ref)?",),
}
_BARE_ELECTRODE = re.compile("(psg)?(eeg|eog)?((?P<left>[cf]3|fp1|e1|loc)|[cf]4|fp2|e2|roc|[cf]p?z)(ref)?")
_MOST_ALTERNATIVES = 3


def sleep_sources(sources: Sequence[Source]) -> dict[str, list[Source]]:
    """By role, the best first."""
    found = {}
    for role, patterns in _PATTERNS.items():
        ranked = [s for pattern in patterns for s in sources if re.fullmatch(pattern, fold(s.label))]
        found[role] = list({source.label: source for source in ranked}.values())[:_MOST_ALTERNATIVES]
    return found


def is_frontal(label: str) -> bool:
    return any(re.fullmatch(pattern, fold(label)) for pattern in _FRONTAL)


def mastoid_for(label: str, mastoids: Sequence[str]) -> str | None:
    """The opposite mastoid, or else the other, if the label names an electrode without its reference."""
    if not (bare := _BARE_ELECTRODE.fullmatch(fold(label))):
        return None
    opposite = "2" if bare["left"] else "1"
    return min(mastoids, key=lambda mastoid: opposite not in mastoid, default=None)
