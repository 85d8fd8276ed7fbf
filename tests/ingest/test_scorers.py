"""Which files are whose, and which hours they cover, in a night of two parts of an hour each."""

from datetime import timedelta

import pytest

from tests.nights import flag_text, flags
from tests.support import START, breathing, edf, score_rows, text_file

APNEAS = "".join(f"{100 + 200 * n},20,apnea\n" for n in range(12))
AROUSALS = "".join(f"{130 + 200 * n},5,arousal\n" for n in range(6))
STAGES = "0,3600,N2\n"


@pytest.fixture
def two_parts(tmp_path):
    """Takes manifest rows as the part, its scoring's lines and the scorer."""
    parts = [
        edf(tmp_path / f"{n}.edf", {"Flow": breathing(3600)}, START + timedelta(hours=n)) for n in (0, 1)
    ]
    hypnograms = [text_file(tmp_path / f"h{n}.csv", "onset,duration,type\n" + STAGES) for n in (0, 1)]

    def tables(*scorings, overrides=()):
        rows = [(part, None, None, hypnogram) for part, hypnogram in zip(parts, hypnograms, strict=True)]
        for place, (part, lines, *scorer) in enumerate(scorings):
            path = text_file(tmp_path / f"s{place}.csv", "onset,duration,type,scorer\n" + lines)
            rows.append((parts[part], None, path, None, *scorer))
        return score_rows(*rows, overrides=overrides)

    return tables


def indices(tables):
    return tables["agreement"].query("is_primary").set_index("scorer").reference_events_per_hour.to_dict()


@pytest.mark.parametrize("second", ["", AROUSALS, STAGES])
def test_a_part_in_which_the_scorer_found_nothing_still_counts(two_parts, second):
    assert indices(two_parts((0, APNEAS), (1, second))) == {"scorer_1": 6}
    assert indices(two_parts((1, second), (0, APNEAS.replace("\n", ",Ann\n")))) == {"Ann": 6}


def test_a_part_without_a_scoring_is_in_neither_index(two_parts):
    tables = two_parts((0, APNEAS + AROUSALS))
    assert (indices(tables), tables["nights"].arousals_per_hour.item()) == ({"scorer_1": 12}, 6)


@pytest.mark.parametrize(
    ("scorings", "per_hour"),
    [
        ([(0, APNEAS + AROUSALS), (1, APNEAS + AROUSALS)], 6),
        ([(0, APNEAS), (1, APNEAS + AROUSALS)], 3),
        ([(0, APNEAS + AROUSALS, "Ann"), (1, APNEAS + AROUSALS, "Bob")], 6),  # each scored a part
        ([(0, APNEAS + AROUSALS, "Ann"), (0, APNEAS + "50,5,arousal\n", "Bob")], 6),  # the first's alone
        ([(0, APNEAS + AROUSALS), (0, APNEAS + AROUSALS)], 6),  # a copy
        ([(0, APNEAS + AROUSALS), (0, "50,5,arousal\n131,5,arousal\n")], 7),  # one is marked twice
    ],
)
def test_every_files_arousals_count_once(two_parts, scorings, per_hour):
    assert two_parts(*scorings)["nights"].arousals_per_hour.item() == per_hour


def test_scorers_of_different_parts_keep_their_own_hours(two_parts):
    assert indices(two_parts((0, APNEAS, "Ann"), (1, APNEAS, "Bob"), (1, AROUSALS))) == {"Ann": 12, "Bob": 12}


def test_one_scorers_desaturation_confirms_no_hypopnea_of_another_who_marked_their_own(two_parts):
    hypopneas = "100,20,hypopnea\n500,20,hypopnea\n"
    scorings = (
        (0, hypopneas + "125,15,desaturation\n", "Ann"),
        (0, hypopneas + "525,15,desaturation\n", "Bob"),
    )
    events = two_parts(*scorings, overrides=["scoring.reference_rule=1A"])["reference_events"]
    assert events.query("is_counted")[["scorer", "onset_s"]].to_numpy().tolist() == [
        ["Ann", 100],
        ["Bob", 500],
    ]


def test_a_scoring_that_is_listed_with_both_parts_covers_both(tmp_path):
    scoring = text_file(tmp_path / "s.csv", "onset,duration,type\n" + APNEAS)
    parts = [
        edf(tmp_path / f"{n}.edf", {"Flow": breathing(3600)}, START + timedelta(hours=n)) for n in (0, 1)
    ]
    assert indices(score_rows(*((part, None, scoring) for part in parts))) == {"scorer_1": 6}


@pytest.mark.parametrize(
    ("marks", "per_hour"), [([(50, 5, "Arousal")], 1), ([], 2), ([(0, 0, "Resumed")], 2)]
)
def test_a_part_without_events_is_scored_if_its_own_annotations_show_that(tmp_path, marks, per_hour):
    apneas = [(100, 20, "Apnea"), (300, 20, "Apnea")]
    first = edf(tmp_path / "0.edf", {"Flow": breathing(3600)}, annotations=apneas)
    second = edf(tmp_path / "1.edf", {"Flow": breathing(3600)}, START + timedelta(hours=1), marks)
    bed = edf(tmp_path / "bed.edf", {"x": breathing(14_400)})
    assert indices(score_rows((first,), (second,), (bed, "mattress"))) == {"scorer_1": per_hour}


def test_a_part_whose_scoring_was_not_understood_is_not_compared_and_that_is_said(two_parts):
    tables = two_parts((0, APNEAS), (1, "100,20,Ereignis\n"))
    assert indices(tables) == {"scorer_1": 12}
    assert "1.0 h of 2.0 h" in flag_text(tables, "partly_scored")


@pytest.mark.parametrize("lines", ["100,20,Ereignis\n", STAGES])
def test_a_scorers_name_does_not_make_a_file_without_events_a_normal_reference(two_parts, lines):
    tables = two_parts((0, lines, "Ann"))
    assert tables["agreement"].empty and "no_known_event" in flags(tables)


def test_marks_by_someone_who_scored_no_breathing_serve_the_scorer(two_parts):
    lines = "100,20,hypopnea,Ann\n500,20,hypopnea,Ann\n125,15,desaturation,Ann\n525,15,desaturation,Auto\n"
    assert indices(two_parts((0, lines), overrides=["scoring.reference_rule=1B"])) == {"Ann": 2}


def test_stages_by_two_people_fill_each_others_gaps(tmp_path):
    path = edf(tmp_path / "a.edf", {"Flow": breathing(3600)})
    rows = [
        (path, None, text_file(tmp_path / f"{name}.csv", "onset,duration,type\n" + APNEAS), hypnogram, name)
        for name, lines in (("Ann", "0,1200,N2\n"), ("Bob", "0,3600,R\n"))
        if (hypnogram := text_file(tmp_path / f"{name}_stages.csv", "onset,duration,stage\n" + lines))
    ]
    assert score_rows(*rows)["stages"][["duration_s", "stage"]].to_numpy().tolist() == [
        [1200, "n2"],
        [2400, "rem"],
    ]


def test_a_part_whose_one_file_serves_as_both_keeps_its_stages(tmp_path):
    parts = [
        edf(tmp_path / f"{n}.edf", {"Flow": breathing(3600)}, START + timedelta(hours=n)) for n in (0, 1)
    ]
    events, stages, both = (
        text_file(tmp_path / f"{n}.csv", "onset,duration,type\n" + lines)
        for n, lines in enumerate((APNEAS, STAGES, APNEAS + STAGES))
    )
    tables = score_rows((parts[0], None, events, stages), (parts[1], None, both, both))
    assert (tables["nights"].sleep_s.item(), indices(tables)) == (7200, {"scorer_1": 12})


def test_a_recordings_own_annotations_stand_in_only_for_the_part_without_a_scoring(tmp_path):
    first, second = (
        edf(
            tmp_path / f"{n}.edf",
            {"Flow": breathing(3600)},
            START + timedelta(hours=n),
            [(3000, 20, "Apnea")],
        )
        for n in (0, 1)
    )
    scoring = text_file(tmp_path / "s.csv", "onset,duration,type\n" + APNEAS)
    assert indices(score_rows((first, None, scoring), (second,))) == {"scorer_1": 13 / 2}
