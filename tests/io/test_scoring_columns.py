"""Tables whose headings do not say what their columns hold, and rows that cannot be read."""

from datetime import datetime, timedelta

import pytest

from apneaflow import InputError, score
from apneaflow.io.discovery.file_types import file_kind
from apneaflow.io.scorings.labels import meaning_of
from tests.io.layouts import nsrr
from tests.nights import (
    EVENTS,
    FLOW,
    LABELS,
    ONSETS_S,
    clock,
    flag_text,
    flags,
    night_file,
    reference_per_hour,
    scored,
    table,
)
from tests.support import CONFIG, codes, edf, pick, text_file

ROWS = list(enumerate(zip(ONSETS_S, LABELS, strict=True), 1))
STAGES = ["W"] * 20 + ["N1"] * 10 + ["N2"] * 40 + ["N3"] * 20 + ["R"] * 30
RUNS = [[0, "wake"], [600, "n1"], [900, "n2"], [2100, "n3"], [2700, "rem"]]
DATED = "%d.%m.%Y %H:%M:%S"
SHAPES = {
    "German": ("Anfangszeit,Endzeit,Ereignis", lambda n, s, x: (clock(s, DATED), clock(s + 20, DATED), x)),
    "label first": ("Evento,Durata,Inizio", lambda n, s, x: (x, 20, clock(s))),
    "with a row number": ("Nr,Alku,Kesto,Tapahtuma,Happi", lambda n, s, x: (n, s, 20, x, 90 + n % 5)),
    "seconds and ends": ("Nr,Van,Tot,Soort", lambda n, s, x: (n, s, s + 20, x)),
    "the end first": ("Nro,Loppu,Alku,Laji", lambda n, s, x: (n, s + 20, s, x)),
    "the end's time first": ("Loppu,Alku,Laji", lambda n, s, x: (clock(s + 20), clock(s), x)),
    "a length as a time": ("Hora,Tiempo,Suceso", lambda n, s, x: (clock(s), "0:00:20", x)),
    "milliseconds": ("Inicio (ms),Lapso (ms),Suceso", lambda n, s, x: (1000 * s, 20000, x)),
    "no header": ("", lambda n, s, x: (x, clock(s), 20, 88)),
    "only the length unknown": ("Time,Event,Länge", lambda n, s, x: (clock(s), x, 20)),
    "labels under another name": ("Time,Duration,Code,Marker Text", lambda n, s, x: (clock(s), 20, 217, x)),
    "a family before the label": ("Start,Duration,Type,Subtype", lambda n, s, x: (s, 20, "Respiratory", x)),
    "epochs, samples and seconds": (
        "Epoch,Scan,Sek,Dur,Event",
        lambda n, s, x: (s // 30 + 1, 200 * s, s, 20, x),
    ),
}


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return night_file(tmp_path_factory.mktemp("night"))


def runs_of(tables):
    return tables["stages"][["onset_s", "stage"]].to_numpy().tolist()


@pytest.mark.parametrize("shape", SHAPES)
def test_columns_are_found_by_their_cells(night, tmp_path, shape):
    header, row = SHAPES[shape]
    tables = score(night, scoring=table(tmp_path / "s.csv", header, [row(n, *event) for n, event in ROWS]))
    assert scored(tables) == EVENTS and flags(tables) == []


@pytest.mark.parametrize(
    ("header", "row", "remedy"),
    [
        ("A,B,C,D", lambda n, s, x: (s // 30, s, 7 * n * n, x), "onset_s"),
        ("A,B,C,D", lambda n, s, x: (clock(s), 20, 30 + n % 3, x), "duration_s"),
        ("Start,Duration,A,B", lambda n, s, x: (s, 20, "p", "q"), "scoring.label_column to 'A' or 'B'"),
    ],
)
def test_columns_in_doubt_are_never_guessed(night, tmp_path, header, row, remedy):
    with pytest.raises(InputError, match=remedy):
        score(night, scoring=table(tmp_path / "s.csv", header, [row(n, *event) for n, event in ROWS]))


def test_a_row_without_a_label_is_no_apnea_until_the_config_says_so(night, tmp_path):
    path = table(tmp_path / "s.csv", "onset_s,duration_s", [(onset_s, 20) for onset_s in ONSETS_S])
    assert scored(score(night, scoring=path)) == []
    config = {"scoring": {"labels": {"(no label)": "apnea"}}}
    assert reference_per_hour(score(night, scoring=path, config=config)) == [30]


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("Epoch;Stage;Events", lambda n: n + 1),
        ("Zeit;Phase;Befund", lambda n: clock(30 * n)),
        ("", lambda n: n + 1),
    ],
)
def test_a_column_of_stages_and_one_of_events(night, tmp_path, header, time):
    cells = {40: "OA", 41: "OH, AR", 50: "OH OH CA", 60: "Awake"}
    rows = [(time(n), stage, cells.get(n, "")) for n, stage in enumerate(STAGES)]
    tables = score(night, scoring=table(tmp_path / "s.csv", header, rows, ";"))
    assert runs_of(tables) == RUNS and len(tables["arousals"]) == 1
    assert [(onset_s // 30, kind) for onset_s, _, kind in scored(tables)] == [
        (40, "obstructive_apnea"),
        (41, "hypopnea"),
        (50, "hypopnea"),
        (50, "hypopnea"),
        (50, "central_apnea"),
    ]
    assert reference_per_hour(tables) == [pytest.approx(5 / (3000 / 3600))]


def test_events_by_epoch_match_any_event_in_their_epoch(night, tmp_path):
    path = table(tmp_path / "s.csv", "Epoch,Event", [((s + 3) // 30 + 1, "OA") for s in ONSETS_S])
    assert pick(score(night, scoring=path)["agreement"]).recall.item() == 1


def test_rows_of_stages_between_rows_of_events(night, tmp_path):
    rows = [(30 * n, 30, stage, "") for n, stage in enumerate(STAGES)]
    rows += [(s, 20, STAGES[s // 30], label) for _, (s, label) in ROWS]
    tables = score(night, scoring=table(tmp_path / "s.csv", "start,duration,stage,event", sorted(rows)))
    assert scored(tables) == EVENTS and runs_of(tables) == RUNS


def test_labels_by_the_minute_are_not_events(night, tmp_path):
    rows = [(60 * minute, 60, "apnea") for minute in (3, 4, 5, 9, 10, 20)]
    tables = score(night, scoring=table(tmp_path / "s.csv", "onset_s,duration_s,type", rows))
    assert tables["agreement"].empty and "labels_of_epochs" in flags(tables)


@pytest.mark.parametrize("header", ["Epoch,Automatic Stage,User-Defined Stage", "Epoche,Auto,Stadium"])
def test_the_scorers_column_of_stages_is_taken(night, tmp_path, header):
    codes = {"W": 0, "N1": 1, "N2": 2, "N3": 3, "R": 5}
    path = table(tmp_path / "h.csv", header, [(n, 0, codes[stage]) for n, stage in enumerate(STAGES, 1)])
    config = {"scoring": {"labels": {0: "wake", 1: "n1", 2: "n2", 3: "n3", 5: "rem"}}}
    assert runs_of(score(night, hypnogram=path, config=config)) == RUNS


def test_two_scorers_columns_of_stages_are_flagged(night, tmp_path):
    path = table(tmp_path / "h.csv", "Epoch,Stage A,Stage B", [(n, s, "N2") for n, s in enumerate(STAGES, 1)])
    tables = score(night, hypnogram=path)
    assert runs_of(tables) == RUNS and "label_column" in flag_text(tables, "two_stage_columns")
    chosen = score(night, hypnogram=path, config={"scoring": {"label_column": "Stage B"}})
    assert runs_of(chosen) == [[0, "n2"]] and flags(chosen) == []


@pytest.mark.parametrize("row", [lambda n, s: (s,), lambda n, s: (30 * n, s), lambda n, s: (s, 30 * n + 30)])
def test_stages_written_w_1_2_3_r(night, tmp_path, row):
    rows = [row(n, stage.removeprefix("N")) for n, stage in enumerate(STAGES)]
    assert runs_of(score(night, hypnogram=table(tmp_path / "h.csv", "", rows))) == RUNS


def test_a_4_without_an_r_may_be_rem(night, tmp_path):
    with pytest.raises(InputError, match=r"integer codes \(4\)"):
        score(night, hypnogram=text_file(tmp_path / "h.txt", "W\n" * 30 + "2\n" * 50 + "4\n" * 40))


@pytest.mark.parametrize(
    ("label", "meaning"),
    [
        ("Body_Position:_Supine", "supine"),
        ("Position - Left - 1", "not_supine"),
        ("pos5_supine", "supine"),
        ("Look left", None),
        ("A. Zentral", "central_apnea"),
        ("RespEvent - RERA - 6", "ignore"),
        ("(arousal_rera", "arousal"),
        ("resp_partialobstructive)", "ignore"),
    ],
)
def test_labels(label, meaning):
    assert meaning_of(label, {}) == meaning


def bad_row_flag(tables):
    assert flags(tables) == ["scoring_row_unreadable"]
    return flag_text(tables, "scoring_row_unreadable")


@pytest.mark.parametrize("cells", ["#VALUE!,20", "#N/A,20", "#BEZUG!,20", "500,-20", "500,(20)", ",20"])
def test_a_bad_row_is_left_out_and_flagged(night, tmp_path, cells):
    rows = [*EVENTS[:3], (cells, "Hypopnea"), ("# a comment",), *EVENTS[3:]]
    tables = score(night, scoring=table(tmp_path / "s.csv", "onset_s,duration_s,type", rows))
    flag = bad_row_flag(tables)
    assert scored(tables) == EVENTS and "line 5" in flag and f"{cells.replace(',', ', ')}, Hypopnea" in flag


def test_a_bad_row_does_not_show_a_name(night, tmp_path):
    path = table(
        tmp_path / "s.csv", "onset_s,duration_s,type", [*EVENTS, ("Ada Zweistein 1970", "Zweistein")]
    )
    flag = bad_row_flag(score(night, scoring=path))
    assert "line 32" in flag and "Zweistein" not in flag


def test_many_bad_rows_fail_the_night(night, tmp_path):
    path = table(tmp_path / "s.csv", "onset_s,duration_s,type", [*EVENTS, *[("#REF!", 20, "OA")] * 6])
    with pytest.raises(InputError, match="line 32.*#REF!.*5 more"):
        score(night, scoring=path)


WITH_A_BAD_ROW = {
    "NSRR": nsrr(*((x, s, 20) for _, (s, x) in ROWS), ("Hypopnea", "", 20)),
    "Luna": "".join(f"{x.replace(' ', '_')}\t{s}\t{s + 20}\n" for _, (s, x) in ROWS) + "hypopnea\t?\t9\n",
    "Domino": "Signal ID: Flow\n\n"
    + "".join(f"{clock(s)},000-{clock(s + 20)},000; 20;{x}\n" for _, (s, x) in ROWS)
    + "#VALUE!; 20;Hypopnea\n",
    "UCDDB": "Respiratory Event List\n"
    + "".join(f"{clock(s)} {'HYP-O' if x[0] == 'H' else 'APNEA-O'} 20\n" for _, (s, x) in ROWS)
    + "  HYP-O 20\n",
}


@pytest.mark.parametrize("layout", WITH_A_BAD_ROW)
def test_every_layout_survives_a_bad_row(night, tmp_path, layout):
    tables = score(night, scoring=text_file(tmp_path / "s.txt", WITH_A_BAD_ROW[layout]))
    assert scored(tables) == EVENTS and flags(tables).count("scoring_row_unreadable") == 1


@pytest.mark.parametrize("footer", ["Pt: Kim Lee,12.03.1961,MRN 4471123", "12.03.1961,患者:王小明"])
def test_a_footer_shows_nothing_of_itself(night, tmp_path, footer):
    flag = bad_row_flag(
        score(night, scoring=table(tmp_path / "s.csv", "onset,duration,type", [*EVENTS, (footer,)]))
    )
    assert "line 32" in flag and not [part for part in ("Kim", "1961", "4471123", "王") if part in flag]


def test_an_overlong_event_swallows_no_other(night, tmp_path):
    rows = [(ONSETS_S[0], 1400, "OA"), *EVENTS[1:]]
    tables = score(night, scoring=table(tmp_path / "s.csv", "onset,duration,type", rows))
    assert reference_per_hour(tables) == [30] and "1400 s" in flag_text(tables, "events_too_long")


def test_events_without_lengths_count_but_are_not_matched(night, tmp_path):
    tables = score(night, scoring=table(tmp_path / "s.csv", "onset,type", [(s, "OA") for s in ONSETS_S]))
    assert reference_per_hour(tables) == [30] and tables["agreement"].tp.isna().all()


def test_the_cause_of_an_arousal_is_no_event(night, tmp_path):
    rows = [(s + 20, 5, "Arousal", "Obstructive Apnea") for s in ONSETS_S]
    tables = score(night, scoring=table(tmp_path / "s.csv", "Start,Duration,Event,Cause", rows))
    assert scored(tables) == [] and len(tables["arousals"]) == 30


def test_another_column_does_not_replace_a_long_stage(night, tmp_path):
    rows = [(0, 600, "W", ""), (600, 1200, "N2", "hypopnea"), (1800, 1800, "R", "")]
    tables = score(night, hypnogram=table(tmp_path / "h.csv", "Onset,Duration,Stage,Seen", rows))
    assert runs_of(tables) == [[0, "wake"], [600, "n2"], [1800, "rem"]] and scored(tables) == []


def test_a_comment_on_an_epoch_is_no_scoring(night, tmp_path):
    rows = [(n, stage, "hypopnea" * (n == 50)) for n, stage in enumerate(STAGES, 1)]
    assert (
        reference_per_hour(score(night, hypnogram=table(tmp_path / "h.csv", "Epoch,Stage,Comment", rows)))
        == []
    )


def test_the_stages_in_a_list_of_events_are_no_hypnogram(night, tmp_path):
    rows = [(s // 30 + 1, 20, "OA", "N2") for s in ONSETS_S]
    tables = score(night, scoring=table(tmp_path / "s.csv", "Epoch,Duration,Event,Stage", rows))
    assert reference_per_hour(tables) == [30] and tables["stages"].empty


@pytest.mark.parametrize("nothing", ["", "N/A", "-"])
def test_a_column_for_each_kind_of_event(night, tmp_path, nothing):
    rows = [
        (n, stage, "OA" if n in (30, 40) else nothing, "Hypopnea" if n in (40, 50) else nothing)
        for n, stage in enumerate(STAGES, 1)
    ]
    tables = score(night, scoring=table(tmp_path / "s.csv", "Epoch,Stage,Apnea,Hypopnea", rows))
    assert [onset_s for onset_s, *_ in scored(tables)] == [870, 1170, 1185, 1470] and runs_of(tables) == RUNS


def test_no_apnea_is_not_an_apnea(night, tmp_path):
    rows = [(n, stage, "OA" if n == 40 else "no apnea") for n, stage in enumerate(STAGES, 1)]
    assert len(scored(score(night, scoring=table(tmp_path / "s.csv", "Epoch,Stage,Events", rows)))) == 1


@pytest.mark.parametrize(
    ("header", "rows", "kind"),
    [
        (
            "Zeit,SpO2,Puls,Modus",
            [(clock(4 * n), 95 + n % 3, 60 + n % 5, "Sleep") for n in range(900)],
            "recording",
        ),
        ("Time,SpO2,Pulse,Mode", [(n, 95 + n % 3, 60 + n % 5, "Sleep") for n in range(900)], "recording"),
        ("time,flow,note", [(n / 10, n % 7, "awake" * (n == 3)) for n in range(900)], "recording"),
        ("t,flow,note", [(n / 10, n % 7, "apnea" * (n < 200)) for n in range(900)], "recording"),
        ("time,resp,manual_stage", [(n / 10, n % 7, "N2") for n in range(900)], "recording"),
        ("Parameter,Count,Index", [("Obstructive Apnea", 15, 2.1), ("Hypopnea", 25, 3.3)], None),
        ("Event,Number,Mean (s)", [("Obstructive Apnea", 15, 22), ("Hypopnea", 25, 31)], None),
        ("Phase,Minutes,Percent", [("N1", 20, 5), ("N2", 200, 50), ("REM", 80, 20)], None),
    ],
)
def test_a_known_word_does_not_make_a_table_a_scoring(tmp_path, header, rows, kind):
    assert file_kind(table(tmp_path / "P1_x.csv", header, rows), CONFIG) == kind


@pytest.mark.parametrize("length", ["0:20", "00:20.0", "0:00:20", "20s", "20.0 sec", "20 Sek."])
@pytest.mark.parametrize("header", ["", "Time,Event,Duration,Low,Drop"])
def test_a_length_in_any_form_beside_a_fall(night, tmp_path, header, length):
    path = table(tmp_path / "s.csv", header, [(clock(s), x, length, 91, 5) for _, (s, x) in ROWS])
    assert scored(score(night, scoring=path)) == EVENTS


def test_a_neighbour_does_not_stand_in_for_an_unread_length(night, tmp_path):
    path = table(tmp_path / "s.csv", "", [(clock(s), x, "0m20s", 91, 5) for _, (s, x) in ROWS])
    assert flags(score(night, scoring=path)) == ["events_without_length"]


@pytest.mark.parametrize("values", [(8, 9, 10), (45, 50, 55)])
def test_guessed_lengths_that_the_breathing_contradicts_are_dropped(night, tmp_path, values):
    path = table(tmp_path / "s.csv", "", [(clock(s), x, values[n * n % 3]) for n, (s, x) in ROWS])
    tables = score(night, scoring=path)
    assert "lengths_not_borne_out" in flags(tables) and reference_per_hour(tables) == [30]
    assert set(tables["reference_events"].duration_s) == {0}


@pytest.mark.parametrize(
    "reading",
    [
        lambda n: 0.7 + n % 30 / 100,
        lambda n: 70 + n % 30,
        lambda n: 60 + n * n % 17,
        lambda n: n**3 % 997 * 1.7,
    ],
    ids=["confidence", "percent", "pulse", "power"],
)
@pytest.mark.parametrize("header", ["Stage,Reading", "Reading,Stage"])
def test_a_reading_beside_each_stage_is_no_time(night, tmp_path, header, reading):
    rows = [(stage, reading(n))[:: 1 if header[0] == "S" else -1] for n, stage in enumerate(STAGES)]
    assert runs_of(score(night, hypnogram=table(tmp_path / "h.csv", header, rows))) == RUNS


def test_a_reading_without_a_heading_is_no_length(night, tmp_path):
    path = table(tmp_path / "h.csv", "", [(stage, 0.7 + n % 30 / 100) for n, stage in enumerate(STAGES)])
    with pytest.raises(InputError, match="onset_s"):
        score(night, hypnogram=path)


@pytest.mark.parametrize("style", ["%I:%M:%S", "%d/%m/%Y %I:%M:%S"])
def test_times_without_am_or_pm(tmp_path, style):
    """The night runs from 12:30 to 1:30, and one event spans the change."""
    start = datetime(2020, 3, 14, 0, 30)
    cells = [(*(f"{start + timedelta(seconds=t):{style}}" for t in (s, s + n)), x) for s, n, x in EVENTS]
    path = table(tmp_path / "s.csv", "start,end,type", cells)
    tables = score(edf(tmp_path / "a.edf", {"Flow": FLOW}, start), scoring=path)
    assert scored(tables) == EVENTS and "twelve_hour_clock" in codes(tables["notes"])


def test_a_stated_am_is_never_taken_for_pm(night, tmp_path):
    path = table(tmp_path / "s.csv", "start,duration,type", [("10:45:00 AM", 20, "apnea")])
    assert "scoring_not_used" in flags(score(night, scoring=path))


@pytest.mark.parametrize(
    "comments", [{6: '"unsure'}, {6: '"unsure', 20: '"again'}, {6: '"unsure', 20: 'ditto"'}]
)
@pytest.mark.parametrize("side", ["scoring", "review"])
def test_a_stray_quote_swallows_no_rows(night, tmp_path, side, comments):
    rows = [(s, 20, x, "AB", comments.get(n, "")) for n, (s, x) in ROWS]
    path = table(tmp_path / "s.csv", "onset_s,duration_s,type,reviewer,comment", rows)
    if side == "review":
        assert "line 7 opens a quote" in flag_text(score(night, review=path), "review_refused")
    else:
        with pytest.raises(InputError, match="line 7 opens a quote"):
            score(night, scoring=path)


def test_a_comment_of_several_lines_is_one_cell(night, tmp_path):
    comments = {6: '"unsure,\nepochs 12,13,14"', 30: '"last'}
    rows = [(s, 20, x, comments.get(n, "")) for n, (s, x) in ROWS]
    assert (
        scored(score(night, scoring=table(tmp_path / "s.csv", "onset,duration,type,comment", rows))) == EVENTS
    )


def test_dates_with_times_are_the_start_and_the_end(night, tmp_path):
    spans = zip(RUNS, [600, 900, 2100, 2700, 3600], strict=True)
    rows = [(clock(onset_s, DATED), clock(end_s, DATED), stage) for (onset_s, stage), end_s in spans]
    assert runs_of(score(night, hypnogram=table(tmp_path / "h.csv", "startDate,endDate,value", rows))) == RUNS


def test_a_list_with_tabs_that_begins_with_times_is_not_lunas(night, tmp_path):
    path = table(tmp_path / "s.txt", "", [(clock(s), x, 20, 86) for _, (s, x) in ROWS], "\t")
    assert scored(score(night, scoring=path)) == EVENTS


def test_stray_quotes_in_a_table_with_spaces_after_its_commas(night, tmp_path):
    rows = [(s, 20, x, {2: '"unsure', 28: 'ditto"'}.get(n, "")) for n, (s, x) in ROWS]
    with pytest.raises(InputError, match="line 3 opens a quote"):
        score(night, scoring=table(tmp_path / "s.csv", "onset, duration, type, comment", rows, ", "))


def test_a_date_that_states_the_studys_start_in_every_row_is_no_onset(night, tmp_path):
    rows = [(clock(0, DATED), n, stage) for n, stage in enumerate(STAGES, 1)]
    assert runs_of(score(night, hypnogram=table(tmp_path / "h.csv", "Date,Epoch,Stage", rows))) == RUNS
    rows = [(clock(0, DATED), clock(s), 20, x) for _, (s, x) in ROWS]
    assert (
        scored(score(night, scoring=table(tmp_path / "s.csv", "DateTime,Time,Duration,Event", rows)))
        == EVENTS
    )
