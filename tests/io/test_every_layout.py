"""One known scoring, written in every layout, time style and encoding, reads back the same."""

from datetime import datetime, timedelta, timezone

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from apneaflow.config.names import EVENT_TYPES, STAGES
from apneaflow.io.clock import ClockTime
from apneaflow.io.scorings import read_scoring
from tests.support import CONFIG, marks_of, text_file

EVENT_NAMES = {
    "obstructive_apnea": "Obstructive Apnea",
    "central_apnea": "Central Apnea",
    "hypopnea": "Hypopnée",
}
STAGE_NAMES = {"wake": "Wake", "n1": "N1", "n2": "N2", "n3": "N3", "rem": "REM"}
PROFUSION_CODES = {"Wake": 0, "N1": 1, "N2": 2, "N3": 3, "REM": 5}
CLOCKS = {
    "24 hours": lambda moment: f"{moment:%H:%M:%S}",
    "12 hours": lambda moment: f"{moment:%I:%M:%S %p}",
    "dotted date": lambda moment: f"{moment:%d.%m.%Y %H:%M:%S}",
    "ISO": lambda moment: f"{moment:%Y-%m-%dT%H:%M:%S.%f}",
    "with its zone": lambda moment: moment.replace(tzinfo=timezone(timedelta(hours=-5))).isoformat(),
}


def lines(header, rows, separator):
    return "\n".join([header, *(separator.join(map(str, row)) for row in rows)]) + "\n"


def xml(root, entry, rows, inner="{}"):
    return f"<{root}>{inner.format(''.join(entry.format(*row) for row in rows))}</{root}>"


def timed_layouts(rows, start, clock):
    """`rows` are onset, duration and label; the layouts that can hold events and stages alike."""
    at = [
        (clock(start + timedelta(seconds=s)), clock(start + timedelta(seconds=s + d)), d, n)
        for s, d, n in rows
    ]
    mne = [(datetime(1970, 1, 1) + timedelta(seconds=s), d, n) for s, d, n in rows]
    luna = [(n, ".", ".", s, s + d, ".", "x") for s, d, n in rows]
    nsrr = "<ScoredEvent><EventConcept>{2}</EventConcept>"
    nsrr += "<Start>{0}</Start><Duration>{1}</Duration></ScoredEvent>"
    remlogic = "<Event><Type>{3}</Type><StartTime>{0}</StartTime><StopTime>{1}</StopTime></Event>"
    alice = '<Event Type="{2}" Start="{0}" Duration="{1}"/>'
    return {
        "seconds": lines("onset_s,duration_s,type", rows, ","),
        "BIDS": lines("onset\tduration\ttrial_type", rows, "\t"),
        "elapsed": lines("Elapsed;Duration;Event", [(timedelta(seconds=s), d, n) for s, d, n in rows], ";"),
        "MNE": lines("onset,duration,description", mne, ","),
        "Noxturnal": lines("Start Time,End Time,Duration,Event", at, ","),
        "RemLogic": lines("Time [hh:mm:ss]\tEvent\tDuration[s]", [(s, n, d) for s, _, d, n in at], "\t"),
        "RemLogic XML": xml("EventExport", remlogic, at, "<Events>{}</Events>"),
        "Luna": lines("class\tinstance\tchannel\tstart\tstop\tmeta\tmore", luna, "\t"),
        "NSRR": xml("PSGAnnotation", nsrr, rows, "<ScoredEvents>{}</ScoredEvents>"),
        "Alice": xml("PatientStudy", alice, rows, "<ScoringData><Events>{}</Events></ScoringData>"),
    }


def event_layouts(rows, start):
    spans = [(start + timedelta(seconds=s), start + timedelta(seconds=s + d), d, n) for s, d, n in rows]
    domino = [(f"{a:%d.%m.%Y %H:%M:%S},000-{b:%H:%M:%S},000", d, n) for a, b, d, n in spans]
    ucddb = [(f"{a:%H:%M:%S}", "HYP-O" if n[0] == "H" else f"APNEA-{n[0]}", d) for a, _, d, n in spans]
    profusion = "<ScoredEvent><Name>{2}</Name><Start>{0}</Start><Duration>{1}</Duration></ScoredEvent>"
    return {
        "Domino": lines("Signal ID: FlowD\\flow\nUnit: s\n", domino, ";"),
        "UCDDB": lines("Respiratory Event List\n Time Type PB/CS Duration", ucddb, "  "),
        "Profusion": xml("CMPStudyConfig", profusion, rows, "<ScoredEvents>{}</ScoredEvents>"),
    }


def stage_layouts(rows, start):
    domino = [(f"{start + timedelta(seconds=s):%d.%m.%Y %H:%M:%S},000", n) for s, _, n in rows]
    codes = [(PROFUSION_CODES[n],) for *_, n in rows]
    return {
        "one column": lines("Stage", [(n,) for *_, n in rows], ""),
        "YASA": lines("Epoch,Stage", [(s // 30, n) for s, _, n in rows], ","),
        "Visbrain": lines("Stage\tDuration", [(n, s + d) for s, d, n in rows], "\t"),
        "Domino": lines("Signal ID: SchlafProfil\\profil\nRate: 30 s\n", domino, "; "),
        "Profusion": xml(
            "CMPStudyConfig", "<SleepStage>{}</SleepStage>", codes, "<SleepStages>{}</SleepStages>"
        ),
    }


@settings(max_examples=25)
@given(
    start=st.datetimes(datetime(2001, 1, 1), datetime(2030, 1, 1)).map(lambda t: t.replace(microsecond=0)),
    kinds=st.lists(st.sampled_from(list(EVENT_NAMES)), min_size=3, max_size=12),
    stages=st.lists(st.sampled_from(list(STAGE_NAMES)), min_size=40, max_size=60),
    length_s=st.integers(10, 60),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n"]),
)
def test_a_known_scoring_reads_back(tmp_path, start, kinds, stages, length_s, encoding, newline):
    events = [(17 + 90 * index, length_s, kind) for index, kind in enumerate(kinds)]
    epochs = [(30 * index, 30, stage) for index, stage in enumerate(stages)]
    clock = ClockTime(start.hour * 3600 + start.minute * 60 + start.second, (start.date(),))
    for truth, names, family, more in (
        (events, EVENT_NAMES, EVENT_TYPES, event_layouts),
        (epochs, STAGE_NAMES, STAGES, stage_layouts),
    ):
        rows = [(onset_s, duration_s, names[meaning]) for onset_s, duration_s, meaning in truth]
        texts = {
            text: name
            for style in CLOCKS.values()
            for name, text in timed_layouts(rows, start, style).items()
        }
        for text, name in (texts | {text: name for name, text in more(rows, start).items()}).items():
            path = text_file(tmp_path / "s.dat", text.replace("\n", newline), encoding)
            marks = marks_of(read_scoring(path, CONFIG), clock, 30 * len(stages)).of(*family)
            assert (
                list(zip(np.round(marks.onset_s, 3), marks.duration_s, marks.meaning, strict=True)) == truth
            ), name
