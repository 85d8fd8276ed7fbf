"""The role of a signal, from its label and, where that leaves a doubt, its unit and transducer fields."""

import re

from apneaflow.io.parsed import Source
from apneaflow.text import fold

BED = "(mattress|mat|pbs|bed)"
_BELT = "(psg|resp|rip|effort)?(?:{})(res|resp|effort|eff|belt|band|rip|dc|gnd|movement)?"
# These match what is left of a label without its affixes, whole: O2 is an EEG lead, and no oximeter.
_VOCABULARY = {
    "nasal_pressure": "(psg)?(nas(al)?pres(s|sure)?|nasalp|(nasal)?cannula(flow)?|can|ptaf|nasal(dc|flow)?"
    "|pressureflow|flowpr(es|ess|essure)?|flowcannula|airnasal|nasalairflow|pflow|npress)",
    "thermistor": "(psg|flow|nasal|oral|nasaloral|oronasal)?(ther|therm|thermist|thermistor|thermal"
    "|thermocouple)(flow)?|flowth|tflow|nasor|nasalor|oronasal(flow|airflow)?|oral|airflow|newair|newaf",
    "flow": "flow(patient)?",
    "thorax": _BELT.format("tho|thor|thora|thorax|thoracic|chest|ribcage"),
    "abdomen": _BELT.format("abd|abdo|abdm|abdom|abdomen|abdominal"),
    "spo2": "(psg)?(s[ap][o0]2(spo2|masimo)?|saturation|osat|o2sat|oxygen(saturation|level)|bloodoxygen)",
    "pulse": "(psg)?(pulse|pulserate|hr|pr|heartrate)",
    "position": "pos|position|body|bpos|bodypos|bodyposition|possensor|posangle",
    "activity": f"{BED}(activity|act|movement)",
    "mattress": rf"{BED}(resp|respiration|(ch|p|raw|pressure)?\d*)",
    "belt": "(piezo)?belt",
    "imu": "imu(acc)?[xyz]",
    "radar": "radar[iq]",
    "capacitive": "capacitive",
}
# Therapy, signals derived from others, snoring, and an oximeter's status and secondary outputs.
_LOOK_ALIKE = re.compile(
    "pap|mask|^(resp)?[cx]flow|ripflow|sum|limit|flatten|snor|sn$|inductance|check|leak|rate$|event|phase"
    "|stat(us)?$|sta$|qual|bb$|^tc|pleth|remind|alarm|co2"
)
_TYPE_PREFIX = re.compile(
    r"(resp|respiration|sao2|spo2|psg|flow|effort|ambulatory|dc\d*|ch\d+)[\W_]+", re.IGNORECASE
)
_SUFFIX = re.compile(
    r"(\s*[\[(][^\[(]*[\])]|[\W_]+(\d+m?s|ref|gnd|le|dc|ac|raw|rip|\d|finger|ear|toe|nonin|masimo|sensor|signal)"
    r"|(?<=[a-z]{3})\d|[-+.])$",
    re.IGNORECASE,
)
_UNSPECIFIC_AIRFLOW = ("flow", "flowpatient", "airflow", "nasal", "nasalflow", "nasalairflow", "oronasal")
_PRESSURE_UNITS = ("cmh2o", "mbar", "pa", "hpa")
_MASK = "(([acxie]|bi)?pap|mask)"
_PRESSURE = "pres(s|sure)?"
_TRANSDUCERS = {
    "thermistor": "(?<!body)therm(istor|ocouple|al)",
    "nasal_pressure": "cannula|nasalpress|ptaf",
    "thorax": "(thora|chest).*(belt|band|effort|rip|induct)|(belt|band|effort|rip|induct).*(thora|chest)",
    "abdomen": "abdom.*(belt|band|effort|rip|induct)|(belt|band|effort|rip|induct).*abdom",
}


def is_look_alike(label: str) -> bool:
    return bool(_LOOK_ALIKE.search(fold(label)))


def _cores(label: str) -> list[str]:
    """The label with ever fewer affixes: `Resp Thorax-Ref` ends as `thorax`."""
    forms = [label]
    while (shorter := _SUFFIX.sub("", forms[-1])) != forms[-1]:
        forms.append(shorter)
    forms += [form[prefix.end() :] for form in forms if (prefix := _TYPE_PREFIX.match(form))]
    folded = [fold(form) for form in forms]
    return [*folded, *(core.removeprefix("resp") for core in folded)]


def _airflow_role(source: Source, by_label: str) -> str:
    transducer = fold(source.transducer)
    if "therm" in transducer:
        return "thermistor"
    is_pressure = "press" in transducer or "cannula" in transducer or fold(source.unit) in _PRESSURE_UNITS
    return "nasal_pressure" if is_pressure else by_label


def known_role(source: Source) -> str | None:
    for core in _cores(source.label):
        role = next((role for role, pattern in _VOCABULARY.items() if re.fullmatch(pattern, core)), None)
        if role == "pulse" or (role and not is_look_alike(source.label)):
            return _airflow_role(source, role) if core in _UNSPECIFIC_AIRFLOW else role
    if is_look_alike(source.label) or "temp" in fold(source.label):
        return None
    transducer = fold(source.transducer)
    if "oximet" in transducer and source.unit.strip() == "%" and not re.search("pi|perf", fold(source.label)):
        return "spo2"
    return next((role for role, pattern in _TRANSDUCERS.items() if re.search(pattern, transducer)), None)


def therapy_role(source: Source) -> str | None:
    """`Pressure` alone may be a cannula's; its mean then stays near zero, and shows no therapy."""
    for core in _cores(source.label):
        if re.fullmatch(f"{_MASK}flow|flow{_MASK}|cflow", core):
            return "mask_flow"
        is_plain = re.fullmatch(_PRESSURE, core) and fold(source.unit) in _PRESSURE_UNITS
        if is_plain or re.fullmatch(f"{_MASK}({_PRESSURE})?|{_PRESSURE}{_MASK}|c{_PRESSURE}", core):
            return "mask_pressure"
    return None
