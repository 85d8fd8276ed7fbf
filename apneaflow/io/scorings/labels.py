"""What a scoring's labels mean. Only whole labels or whole parts count: AROUSAL-APNEA is an arousal."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from apneaflow.config.names import EVENT_TYPES, SLEEP_STAGES
from apneaflow.system.text import fold

NO_LABEL = "(no label)"  # stands for a row without one, so that the config can give such rows a meaning
# The words that say, in a label, a cell, a heading or a scorer's name, that a program made a mark.
PROGRAM = r"(auto(mati\w+)?|machine|predict(ed|ion)?|computer|algorithm|software)(.?(scored?|detected))?"
_APNEA = "(apnea|apnoea|apnoe|apnee|apn|ap|a)"
_OBSTRUCTIVE = "obstructive|obstruktive?|obstr|obst|obs|ob"
_CENTRAL = "centrale?|zentrale?|centr|cent|cen|cnt|ctr"
_MIXED = "mixed|mixte|gemischte?|mix|mxd"
_KIND = f"({_OBSTRUCTIVE}|{_CENTRAL}|{_MIXED})"
_STAGE = "(sleepstage|stage|stade|sleep)?"
_POSITION = r"(body)?(position|pos)?\d?(?:{})(side)?\d?"
_PAP = "((n?c|a|bi|v|i|e)?pap|asv|bilevel|ppc)"
_THERAPY = f"({_PAP}|treatment|therapy|therapie|titration){{1,2}}"
_PRESSURE = r"0?[1-9]\d{0,3}(cm(h2o)?)?"


def _typed_apnea(kind: str, letter: str) -> str:
    return f"({kind}){_APNEA}|{_APNEA}({kind})|apnea{letter}|{letter}(a|ap|apnea)"


def _numbered_stage(digits: str) -> str:
    # A bare number is missing on purpose: REM is 5, 4 or 1, depending on who wrote the file.
    return f"{_STAGE}(n|s|nrem|nonrem)[{digits}]|(sleepstage|stage|stade)[{digits}](sleep)?"


# Each pattern is held against a whole label, without its case, accents, spaces and punctuation.
_VOCABULARY = {
    "obstructive_apnea": _typed_apnea(_OBSTRUCTIVE, "o"),
    "central_apnea": _typed_apnea(_CENTRAL, "c") + "|clearairway",
    "mixed_apnea": _typed_apnea(_MIXED, "m"),
    "apnea": "(unclassified)?(apnea|apnoea|apnoe|apnee)",
    "hypopnea": f"{_KIND}?(hypopnea|hypopnoea|hypopnoe|hypopnee|hypopn|hypop|hypo|hyp){_KIND}?(30|50)?"
    f"|h{_KIND}|hyp[ocm]|[ocm]h",
    "arousal": "arousal.*|(spontaneous|respiratory|eeg|asda|plm|lm|micro)arousal|microeveil|ar",
    "desaturation": "(spo2|sao2|oxygen|relative)?desat(uration)?",
    "wake": f"{_STAGE}(w|wake|awake|wach|eveil|veille|s0)",
    "n1": _numbered_stage("1"),
    "n2": _numbered_stage("2"),
    "n3": _numbered_stage("34"),
    "nrem": f"{_STAGE}(nrem|nonrem)|{_STAGE}(asleep)?(light|core|deep)(sleep)?",  # a wearable's deep is no N3
    "rem": f"{_STAGE}(r|(asleep)?rem|rapideyemovement)(sleep)?|sparadoxal",
    "sleep": "(stage)?(sleep|asleep(unspecified)?)",
    "unscored": f"{_STAGE}(|unscored|notscored|nostage|unstaged|unknown|indeterminate"
    "|movement|movementtime|mt|art|uns)|a",
    "supine": _POSITION.format("supine|back|dos|rucken(lage)?"),
    "not_supine": _POSITION.format(
        "left|right|prone|upright|up|sitting|gauche|droite|ventre|debout|links|rechts|bauch(lage)?|aufrecht"
    ),
    "lights_off": "lights?(off|out)|lout|analysisstart|debutdelanalyse",
    "lights_on": "lights?on|lon|analysisstop|findelanalyse",
    "therapy_on": f"(treatment)?{_PAP}(pressure|level|(set|increased|changed)?(at|to))?{_PRESSURE}"
    f"|({_THERAPY}(start(ed)?|on|begin|initiated)|(start(ed)?|begin|on)(of)?{_THERAPY})((at)?{_PRESSURE})?",
    "therapy_off": f"{_THERAPY}(off|stop(ped)?|end(ed)?|discontinued|none|0+(cm(h2o)?)?)"
    f"|(stop|end|no)(of)?{_THERAPY}",
    "ignore": "(resp)?rera|.*art[ei]fact.*|signalqualitylow|channelfail"
    "|flowlimitation|bodyevent|snor(e|ing)|plm|lm|mj|limbmovement.*|mcapa[123]|recordingstart(s|time)"
    "|partialobstructive|hypoventilation|cheynestokes(breath(ing)?)?|bad(?!.*(apn|hyp)).*|edgeboundary",
}
# The events in Russian, Chinese (simplified and traditional), Japanese and Korean.
_OTHER_SCRIPTS = {
    "obstructive_apnea": "обструктивное апноэ|阻塞性呼吸暂停|阻塞型呼吸暂停|阻塞性呼吸暫停"
    "|閉塞性無呼吸|폐쇄성 무호흡",
    "central_apnea": "центральное апноэ|中枢性呼吸暂停|中枢型呼吸暂停|中樞性呼吸暫停"
    "|中枢性無呼吸|중추성 무호흡",
    "mixed_apnea": "смешанное апноэ|混合性呼吸暂停|混合型呼吸暂停|混合性呼吸暫停|混合性無呼吸|혼합성 무호흡",
    "apnea": "апноэ|呼吸暂停|呼吸暫停|無呼吸|무호흡",
    "hypopnea": "гипопноэ|低通气|低通氣|低呼吸|저호흡",
}
_WHOLE_LABELS = {fold(label): kind for kind, labels in _OTHER_SCRIPTS.items() for label in labels.split("|")}
_PATTERNS = {meaning: re.compile(pattern) for meaning, pattern in _VOCABULARY.items()}
_LIKE_AN_APNEA = re.compile("|".join(("(?<!cp)apn|hypop|hyp$|obstr", *_WHOLE_LABELS)))
_ABBREVIATED_APNEA = re.compile(r"[AH]\.\s*\w{3}")  # as Noxturnal writes it in every language
_NAMESPACE = re.compile(r"^\s*(sro|sdo|resp(iratory)?([\W_]*events?)?|event)\s*[:_/-]\s*", re.IGNORECASE)
_NUMBER, _SECONDS = r"(\d+(?:[.,]\d+)?)", r"\s*s(?:ec\w*)?\b"
_LENGTH = re.compile(rf"(?i)(?:\b(?:dur\w*|length)\W{{0,3}}{_NUMBER}(?:{_SECONDS})?|{_NUMBER}{_SECONDS})\.?")
_FALL = re.compile(rf"(?i)\bdrop\W{{0,3}}{_NUMBER}")
_PART_BREAK = re.compile(r"\s+-\s+|[;,:=()\[\]]")
_EDGE = re.compile(
    r"(?i)^(?:(?P<first>start|begin|beg|onset|end|stop)(?:\s+of)?[\W_]+(?P<after>.+)"
    r"|(?P<before>.+?)[\W_]+(?P<last>start|begin|onset|end|stop|offset)s?\W*)$"
)
_WHO = rf"({PROGRAM}|manu[ae]l+e?)"
_SOURCE = re.compile(rf"^\W*{_WHO}[\W_]+(?=\w)|(?<=[\w)])[\s,;:_(\[-]+{_WHO}[)\]]?$", re.IGNORECASE)
_OTHER_SIGNAL = r"blink|eye|e[eomck]g|musc|s[ap]o2|pleth|pulse|pos|[^a-z][cfo][z\d]"
_BAD = re.compile(rf"(?=BAD|(?i:bad_))(?!(?i:.*({_OTHER_SIGNAL})))")  # as MNE writes it
_BRACKET = re.compile(r"\((?P<opened>[^()]+)|(?P<closed>[^()]+)\)")
_NEGATION = re.compile(r"\b(no|not|deleted|rejected|possible|index|count|total)\b", re.IGNORECASE)
_LONGEST_CODE = 4  # letters in a system's code for an event, such as MChg
_MOST_SPECIFIC_FIRST = (*EVENT_TYPES[:3], "hypopnea", "apnea")


@lru_cache(maxsize=4096)
def _whole_meaning(label: str) -> str | None:
    if not (folded := fold(label)) and label != "?":
        return None
    matches = (meaning for meaning, pattern in _PATTERNS.items() if pattern.fullmatch(folded))
    return _WHOLE_LABELS.get(folded) or next(matches, None)


@lru_cache(maxsize=4096)
def is_automatic(label: str) -> bool:
    """Whether a label says that a program made the mark, as `hypopnea,Automatic` does."""
    return any("manu" not in match[0].lower() for match in _SOURCE.finditer(label.partition("@@")[0]))


def is_program(scorer: str) -> bool:
    """Whether a word of a scorer's name begins like a program's, as in `Autoscore v2`."""
    return bool(re.search(f"(?i)(?<![a-z]){PROGRAM}", scorer))


def _bare(label: str) -> str:
    """The label without EDF+'s `@@channel`, and without the word that says who made the mark."""
    return _SOURCE.sub("", label.partition("@@")[0].strip())


def _names(label: str) -> list[str]:
    """The names in a label, without their namespaces. NSRR writes two, as `standard name|original name`."""
    return [_NAMESPACE.sub("", name).strip() for name in _bare(label).split("|")]


def _parts(name: str) -> list[str]:
    return [part.strip() for part in _PART_BREAK.split(_LENGTH.sub(" - ", name)) if part.strip()]


@lru_cache(maxsize=4096)
def _built_in_meaning(label: str) -> str | None:
    names = _names(label)
    if whole := [meaning for name in names if (meaning := _whole_meaning(name))]:
        if whole[0] == "ignore" and _BAD.match(names[0]):
            return "unusable"
        if whole[0] == "therapy_on" and "?" in label:
            return None
        if whole[0] not in ("apnea", "unscored"):
            return whole[0]
        # Of `Apnea|Obstructive Apnea`, the more specific half counts.
        return next((kind for kind in _MOST_SPECIFIC_FIRST if kind in whole), whole[0])
    parts = _parts(names[0])
    meanings = [_whole_meaning(part) for part in parts]
    event = next((kind for kind in _MOST_SPECIFIC_FIRST if kind in meanings), None)
    # In `Arousal, Apnea` the apnea is only the cause.
    if parts and meanings[0] in ("arousal", "desaturation", "ignore"):
        return meanings[0]
    # `O2 Desat, Hypopnea` may be the event or only its fall. With a depth, the fall is the event's criterion.
    if parts and "desat" in fold(parts[0]) and "%" not in parts[0]:
        return None
    if any(meaning is None and _NEGATION.search(part) for meaning, part in zip(meanings, parts, strict=True)):
        return None
    return _whole_meaning(" ".join(part for part in parts if "%" not in part)) or event


def event_edge(label: str) -> tuple[str, bool] | None:
    """Split a label such as `Hypopnea start` or `(hypopnea` into the event's, and whether it is the start."""
    if bracket := _BRACKET.fullmatch(label := _bare(label)):
        return bracket["opened"] or bracket["closed"], bool(bracket["opened"])
    if not (edge := _EDGE.match(label)):
        return None
    name, word = edge["after"] or edge["before"], (edge["first"] or edge["last"]).lower()
    return name, word not in ("end", "stop", "offset")


def meaning_of(label: str, overrides: Mapping[str, str]) -> str | None:
    """What a label means, or None if it is unknown. An override may name it, or any half or part of it."""
    if overrides:
        by_text = {text.strip().casefold(): meaning for text, meaning in overrides.items()}
        for name in (label, *label.split("|"), *_names(label), *_parts(_names(label)[0])):
            if meaning := by_text.get(name.strip().casefold()):
                return meaning
    if meaning := _built_in_meaning(label):
        return meaning
    edge = event_edge(label)
    meaning = meaning_of(edge[0], overrides) if edge else None
    return meaning if meaning in (*EVENT_TYPES, "arousal", "desaturation", "ignore") else None


def labels_in_cell(cell: str, overrides: Mapping[str, str]) -> list[str]:
    """Split an epoch's cell, which may list several events, as in `OA, AR` or `OH OH`."""
    if _whole_meaning(_bare(cell)) or cell in overrides:
        return [cell]
    labels = []
    for piece in filter(None, map(str.strip, re.split(r"[,;/+\n]", cell))):
        words = piece.split()
        is_one = _whole_meaning(piece) or piece in overrides
        has_codes = all(len(word) <= _LONGEST_CODE or meaning_of(word, overrides) for word in words)
        is_list = has_codes and any(meaning_of(w, overrides) for w in words) and not _NEGATION.search(piece)
        labels += words if is_list and not is_one else [piece]
    return labels


def stages_in_context(labels: Iterable[str]) -> dict[str, str]:
    """The meanings that some labels have only beside a file's other labels.

    1, 2 and 3 are stages if the others are written W and R. 4 is N3 only beside an R, as it may else be REM.
    `Light` is a stage only among a wearable's stages, and otherwise the light in the room.
    """
    labels = set(labels)
    lights = {label for label in labels if fold(label) == "light"}
    meanings = {_built_in_meaning(label) for label in labels - lights}
    is_wearables = meanings & {"wake", "nrem", "rem"} and not meanings & {"n1", "n2"}
    in_context = {} if is_wearables else dict.fromkeys(lights, "ignore")
    has_other_codes = labels & {"0", "5"} or meanings & (set(SLEEP_STAGES) - {"rem"})
    if meanings & {"wake", "rem"} and not has_other_codes:
        in_context |= {"1": "n1", "2": "n2", "3": "n3"}
        if "rem" in meanings:
            in_context["4"] = "n3"
    return in_context


def meanings_of(labels: Iterable[str], overrides: Mapping[str, str]) -> dict[str, str]:
    """The meaning of each of one file's labels. An unknown label has an empty one."""
    known = {**stages_in_context(distinct := dict.fromkeys(labels)), **overrides}
    return {label: meaning_of(label, known) or "" for label in distinct}


def stated_in(label: str) -> list[float | None]:
    """The seconds and the fall of SpO2 that a label states, as in `DUR: 25.5 SEC.` or `(18 s), drop 4`."""
    matches = _LENGTH.search(label), _FALL.search(label)
    return [float(match[match.lastindex or 0].replace(",", ".")) if match else None for match in matches]


def may_be_an_apnea(label: str) -> bool:
    """Whether an unknown label could be a respiratory event."""
    return bool(_LIKE_AN_APNEA.search(fold(label)) or _ABBREVIATED_APNEA.match(label))
