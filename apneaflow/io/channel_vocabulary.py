"""The role of a signal, from its label and, where that leaves a doubt, its unit and transducer fields."""

import re
from collections.abc import Sequence

from apneaflow.config.names import PSG_ROLES
from apneaflow.system.text import fold, with_parts

BED = "(mattress|mat|pbs|bed)"
_BELT = "(psg|resp|rip|effort)?(?:{})(res|resp|effort|eff|belt|band|rip|dc|gnd|movement)?"
# A pattern must match the whole of a label without its affixes: O2 is an EEG lead, and no oximeter.
_VOCABULARY = {
    "nasal_pressure": "(psg)?(nas(al)?pres(s|sure)?|nasalp|(nasal)?cannula(flow)?|can|ptaf|nasal(dc|flow)?"
    "|pressureflow|flowpr(es|ess|essure)?|flowcannula|airnasal|nasalairflow|pflow|npress)",
    "thermistor": "(psg|flow|nasal|oral|nasaloral|oronasal)?(ther|therm|thermist|thermistor|thermal"
    "|thermocouple)(flow)?|flowth|tflow|nasor|nasalor|oronasal(flow|airflow)?|oral|airflow|newair|newaf",
    "flow": "flow(patient)?",
    "thorax": _BELT.format("tho|thor|thora|thorax|thoracic|chest|ribcage|torace|torax|brust"),
    "abdomen": _BELT.format("abd|abdo|abdm|abdom|abdomen|abdominal|addome|addom|bauch"),
    "spo2": "(psg)?(s[ap]?[o0]2(spo2|masimo)?|saturation|osat|o2sat|oxygen(saturation|level)|bloodoxygen)",
    "pulse": "(psg)?(pulse|pulserate|hr|pr|heartrate)",
    "position": "pos|position|body|bpos|bodypos|bodyposition|possensor|posangle",
    "activity": f"{BED}(activity|act|movement)",
    "mattress": rf"{BED}(resp|respiration|(ch|p|raw|pressure)?\d*)",
    "belt": "(piezo)?belt",
    "imu": "imu(acc)?[xyz]",
    "radar": "radar[iq]",
    "capacitive": "capacitive",
}
# PhysioNet's labels count only as they are written. In its sets the nasal sensor is a thermistor.
_WHOLE_LABELS = {
    "Resp N": "thermistor",
    "Resp (nasal)": "thermistor",
    "Resp C": "thorax",
    "Resp A": "abdomen",
}
_THERAPY_WORD = re.compile(
    "([acxiebv]|bi|nc)?pap|ppc|asv|tx|mask[ae]?n?|masque|therap[yie]+|treatment|titr.*"
)
_FLOW_UNITS = ("lmin", "ls", "lsec", "lpm", "mls")
_FLOW_WORD = re.compile("flow|flu[sxj]|debit")
_NOT_THE_FLOW = re.compile("le[ac]k|fuite|fuga|perd|vent|vol|mv|lim|snor|o2")
# These words mark therapy, derived signals, snoring, and an oximeter's status and secondary outputs.
_LOOK_ALIKE = re.compile(
    "pap|mask|^(resp)?[cx]flow|ripflow|sum|limit|flatten|snor|sn$|inductance|check|leak|rate$|event|phase"
    "|stat(us)?$|sta$|qual|bb$|^tc|pleth|remind|alarm|co2"
)
_TYPE_PREFIX = re.compile(r"(?i)(resp|respiration|sao2|spo2|psg|flow|effort|ambulatory|dc\d*|ch\d+)[\W_]+")
_SUFFIX = re.compile(
    r"(?i)(\s*[\[(][^\[(]*[\])]|[\W_]+(\d+m?s|ref|gnd|le|dc|ac|raw|rip|\d|finger|ear|toe|nonin|masimo|sensor|signal)"
    r"|(?<=[a-z]{3})\d|[-+.])$"
)
_UNSPECIFIC_AIRFLOW = ("flow", "flowpatient", "airflow", "nasal", "nasalflow", "nasalairflow", "oronasal")
PRESSURE_UNITS = ("cmh2o", "mbar", "pa", "hpa")
_MASK = "(([acxie]|bi)?pap|mask)"
_PRESSURE = "pres(s|sure)?"
_TRANSDUCERS = {
    "thermistor": "(?<!body)therm(istor|ocouple|al)",
    "nasal_pressure": "cannula|nasalpress|ptaf",
    "thorax": "(thora|chest).*(belt|band|effort|rip|induct)|(belt|band|effort|rip|induct).*(thora|chest)",
    "abdomen": "abdom.*(belt|band|effort|rip|induct)|(belt|band|effort|rip|induct).*abdom",
}
_PREFIX = "(psg)?(eeg)?"
_REFERENCE = "([ma][12]|a1a2|m1m2|ref|le|avg|[cfo]p?z)?"
_UNNAMED = ("(psg)?eeg1?", "(psg)?eeg(sec|[23])")
_CENTRAL = (*(f"{_PREFIX}{site}{_REFERENCE}" for site in ("c4", "c3", "cz")), *_UNNAMED)
_FRONTAL = tuple(f"{_PREFIX}{site}{_REFERENCE}" for site in ("f4", "f3", "fz", "fpz", "fp[12]"))
# Each role's patterns are in order of preference. YASA was trained on C4, the left eye and the chin.
_SLEEP_PATTERNS = {
    "eeg": (*_CENTRAL, *_FRONTAL),
    "eog": (
        f"(psg)?(eog)?(e1|loc|leog|lefteye|eog(l|left|1)){_REFERENCE}",
        f"(psg)?(eog)?(e2|roc|reog|righteye|eog(r|right|2|horizontal|h)?|locroc|rocloc){_REFERENCE}",
    ),
    "emg": ("(psg)?(emg)?[lr]?(chin|submental|mentalis|menton|kinn).*", f"(psg)?emg(1|1emg2|2)?{_REFERENCE}"),
    "mastoid": (f"{_PREFIX}[ma][12](ref)?",),
}
# A Nox's chin leads count only as written, since `12` may be anything. The AASM recommends the first two.
_NOX_CHIN = ("1-F", "2-F", "1-2")
_BARE_ELECTRODE = re.compile("(psg)?(eeg|eog)?((?P<left>[cf]3|fp1|e1|loc)|[cf]4|fp2|e2|roc|[cf]p?z)(ref)?")
_MOST_ALTERNATIVES = 3


def is_look_alike(label: str) -> bool:
    """Whether a label only resembles that of a breathing sensor or an SpO2, as `Flow Limitation` does."""
    return bool(_LOOK_ALIKE.search(fold(label)))


def _cores(label: str) -> list[str]:
    """List the label with ever fewer affixes, folded: `Resp Thorax-Ref` ends as `thorax`."""
    forms = [label]
    while (shorter := _SUFFIX.sub("", forms[-1])) != forms[-1]:
        forms.append(shorter)
    forms += [form[prefix.end() :] for form in forms if (prefix := _TYPE_PREFIX.match(form))]
    folded = [fold(form) for form in forms]
    return [*folded, *(core.removeprefix("resp") for core in folded)]


def _airflow_role(unit: str, transducer: str) -> str | None:
    """Tell a thermistor from a cannula where the label does not."""
    if "therm" in transducer:
        return "thermistor"
    is_pressure = "press" in transducer or "cannula" in transducer or fold(unit) in PRESSURE_UNITS
    return "nasal_pressure" if is_pressure else None


def has_therapy_word(label: str) -> bool:
    parts = (part for word in re.findall(r"[^\W_]+", label) for part in with_parts(word))
    return any(_THERAPY_WORD.fullmatch(part.lower()) for part in parts)


def role_behind_prefix(label: str, unit: str = "") -> str | None:
    """Find the role of a breathing or SpO2 label after any first word, as in `Nox SpO2` or `X1 (Thorax)`."""
    _, *rest = re.split(r"[\W_]+", label.strip("([ "), maxsplit=1)
    role = known_role(rest[0], unit) if rest and not is_look_alike(label) else None
    return role if role in (*PSG_ROLES, "spo2") else None


def known_role(label: str, unit: str = "", transducer: str = "") -> str | None:
    """Find the role of any signal but those of therapy and sleep staging."""
    if role := _WHOLE_LABELS.get(label):
        return role
    transducer = fold(transducer)
    for core in _cores(label):
        role = next((role for role, pattern in _VOCABULARY.items() if re.fullmatch(pattern, core)), None)
        if role == "pulse" or (role and not is_look_alike(label)):
            return (_airflow_role(unit, transducer) or role) if core in _UNSPECIFIC_AIRFLOW else role
    if is_look_alike(label) or "temp" in fold(label):
        return None
    if "oximet" in transducer and unit.strip() == "%" and not re.search("pi|perf", fold(label)):
        return "spo2"
    return next((role for role, pattern in _TRANSDUCERS.items() if re.search(pattern, transducer)), None)


def therapy_role(label: str, unit: str = "") -> str | None:
    """Recognise a mask's flow or pressure.

    `Pressure` alone may be a cannula's, but its mean then stays near zero, and so shows no therapy.
    """
    name, is_pressure = fold(label), fold(unit) in PRESSURE_UNITS
    for core in _cores(label):
        if re.fullmatch(f"{_MASK}flow|flow{_MASK}|cflow", core):
            return "mask_flow"
        is_plain = is_pressure and re.fullmatch(_PRESSURE, core)
        if is_plain or re.fullmatch(f"{_MASK}({_PRESSURE})?|{_PRESSURE}{_MASK}|c{_PRESSURE}", core):
            return "mask_pressure"
    if has_therapy_word(label) and is_pressure:
        return "mask_pressure"
    is_flow = (fold(unit) in _FLOW_UNITS or _FLOW_WORD.search(name)) and not _NOT_THE_FLOW.search(name)
    return "mask_flow" if has_therapy_word(label) and is_flow else None


def sleep_labels(labels: Sequence[str]) -> dict[str, list[str]]:
    """Choose a few leads for each role in sleep staging, the best first."""
    by_role = {}
    for role, patterns in _SLEEP_PATTERNS.items():
        ranked = [label for pattern in patterns for label in labels if re.fullmatch(pattern, fold(label))]
        ranked += [label for label in _NOX_CHIN if role == "emg" and label in labels]
        by_role[role] = list(dict.fromkeys(ranked))[:_MOST_ALTERNATIVES]
    return by_role


def is_known_label(label: str) -> bool:
    """Whether a signal of this name has a role without any config."""
    return bool(known_role(label) or therapy_role(label) or any(sleep_labels([label]).values()))


def is_frontal(label: str) -> bool:
    return any(re.fullmatch(pattern, fold(label)) for pattern in _FRONTAL)


def mastoid_for(label: str, mastoids: Sequence[str]) -> str | None:
    """Choose the reference for an electrode that is labelled without one: the opposite mastoid, if any."""
    if not (bare := _BARE_ELECTRODE.fullmatch(fold(label))):
        return None
    opposite = "2" if bare["left"] else "1"
    return min(mastoids, key=lambda mastoid: opposite not in mastoid, default=None)
