from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from apneaflow import InputError, load_config, score
from tests.support import START, breathing, edf, pick, text_file

BERLIN = ZoneInfo("Europe/Berlin")
ONSETS_S = [600, 2400, 3500, 3700, 6000, 6900]


def onsets(tmp_path, start, stamps, *overrides):
    night = edf(tmp_path / "x.edf", {"Flow": breathing(7200, rate_hz=5)}, start, rate_hz=5)
    scoring = text_file(tmp_path / "s.csv", "start,duration,type\n" + "".join(f"{s},15,OA\n" for s in stamps))
    return score(night, scoring=scoring, config=load_config(None, overrides))[
        "reference_events"
    ].onset_s.tolist()


def moments(start, zone):
    first = start.replace(tzinfo=BERLIN).astimezone(ZoneInfo("UTC"))
    return [(first + timedelta(seconds=onset_s)).astimezone(ZoneInfo(zone)) for onset_s in ONSETS_S]


STARTS = [START, datetime(2021, 3, 28, 1, 0), datetime(2021, 10, 31, 1, 59)]  # the clocks change in two


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "America/New_York"])
@pytest.mark.parametrize("start", STARTS)
def test_times_with_an_offset(tmp_path, start, zone):
    stamps = [moment.isoformat() for moment in moments(start, zone)]
    assert onsets(tmp_path, start, stamps, "input.timezone=Europe/Berlin") == ONSETS_S


@pytest.mark.parametrize("start", STARTS)
def test_times_of_the_wall_clock(tmp_path, start):
    stamps = [f"{moment:%Y-%m-%d %H:%M:%S}" for moment in moments(start, "Europe/Berlin")]
    assert onsets(tmp_path, start, stamps, "input.timezone=Europe/Berlin") == ONSETS_S


@pytest.mark.parametrize("start", STARTS)
def test_times_of_a_clock_that_ran_on(tmp_path, start):
    stamps = [f"{start + timedelta(seconds=onset_s):%Y-%m-%d %H:%M:%S}" for onset_s in ONSETS_S]
    assert onsets(tmp_path, start, stamps, "input.timezone=Europe/Berlin") == ONSETS_S


def test_mne_counts_from_1970(tmp_path):
    assert (
        onsets(tmp_path, START, [datetime(1970, 1, 1) + timedelta(seconds=s) for s in ONSETS_S]) == ONSETS_S
    )


@pytest.mark.parametrize("anonymised", ["recording", "scoring"])
def test_an_anonymised_start_shifts_nothing(tmp_path, anonymised):
    starts = dict.fromkeys(["recording", "scoring"], START.replace(hour=23, minute=50))
    starts[anonymised] = datetime(1985, 1, 1)
    night = edf(tmp_path / "x.edf", {"Flow": breathing(3600)}, starts["recording"])
    scoring = edf(tmp_path / "s.edf", {}, starts["scoring"], [(900, 15, "OA"), (2000, 15, "OA")])
    assert score(night, scoring=scoring)["reference_events"].onset_s.tolist() == [900, 2000]


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return edf(tmp_path_factory.mktemp("night") / "night.edf", {"Flow": breathing(3600)})


# Each is awake or unscored for 20 minutes, and then asleep for 40.
HYPNOGRAMS = {
    "epochs of 20 s": "W\n" * 60 + "N2\n" * 120,
    "epochs of 1 s": "W\n" * 1200 + "N2\n" * 2400,
    "numbered epochs of 20 s": "Epoch,Stage\n"
    + "".join(f"{n + 1},{'W' if n < 60 else 'N2'}\n" for n in range(180)),
    "empty rows": "W\n" * 10 + "\n" * 30 + "N2\n" * 80,
    "an empty line after each": "W\n\n" * 40 + "N2\n\n" * 80,
    "unknown rows first": "XX\n" * 40 + "N2\n" * 80,
    "an unknown stage between changes": "onset,stage\n0,W\n300,N1\n330,Off head\n1230,N2\n",
    "YASA": "Epoch,Stage\n" + "".join(f"{n},{'WAKE' if n < 40 else 'N2'}\n" for n in range(120)),
    "YASA, annotations": "onset,duration,value,description\n0,1200,0,WAKE\n1200,2400,2,N2\n",
    "Visbrain": "*Duration_sec\t3600\n*Datafile\tx.edf\nStage\tDuration\nWake\t1200\nN2\t3000\nREM\t3600\n",
    "Luna, epochs of 20 s": "W\te:1:20\te:60:20\nN2\te:61:20\te:180:20\n",
}


@pytest.mark.parametrize("shape", HYPNOGRAMS)
def test_hypnograms_keep_their_place(night, tmp_path, shape):
    tables = score(night, hypnogram=text_file(tmp_path / "h.txt", HYPNOGRAMS[shape]))
    last = tables["stages"].iloc[-1]
    assert pick(tables["indices"]).hours.item() == pytest.approx(2 / 3)
    assert last.onset_s + last.duration_s == 3600


def test_a_hypnogram_far_longer_than_its_night_is_refused(night, tmp_path):
    with pytest.raises(InputError, match="scoring.epoch_s"):
        score(night, hypnogram=text_file(tmp_path / "h.txt", "N2\n" * 300))
