"""What the mattress paper's figures show, read back from their axes."""

import numpy as np
import pytest

from apneaflow.report.paper_figures import comparison_figure, steps_figure
from apneaflow.research.paper import stretch_to_draw, write_paper
from apneaflow.store.catalog import Catalog
from apneaflow.store.cohort import build_cohort
from apneaflow.store.layout import Results
from tests.support import CONFIG, breathing, edf, run_here, text_file

SCORED_S = [2000, 2100, 2200, 2300]
UNSCORED_S = [200, 280, 360, 440, 520, 600]


@pytest.fixture
def results(tmp_path):
    """Nasal pressure shows all four scored apneas, the thorax two, and the mattress the last one."""
    for name, signals in {
        "a.edf": {"Nasal Pressure": SCORED_S + UNSCORED_S, "Thorax": SCORED_S[:2]},
        "bed.edf": {"Mattress": SCORED_S[3:] + UNSCORED_S},
    }.items():
        dips = {label: [(onset_s, 20, 0.05) for onset_s in onsets_s] for label, onsets_s in signals.items()}
        edf(tmp_path / name, {label: breathing(3600, dips[label]) for label in signals})
    text_file(tmp_path / "s.csv", "onset,duration,type\n" + "".join(f"{s},20,apnea\n" for s in SCORED_S))
    manifest = "subject_id,recording,scoring,sensor\na,a.edf,s.csv,\na,bed.edf,,mattress\n"
    run_here(text_file(tmp_path / "m.csv", manifest), tmp_path / "out", "mattress.align_clock=false")
    return Results(tmp_path / "out")


def stretch_of(results):
    config = CONFIG.model_copy(update={"mattress": CONFIG.mattress.model_copy(update={"align_clock": False})})
    return stretch_to_draw(results, build_cohort(Catalog(results), config), config)


def shown_onsets_s(axes, bars):
    first_s, last_s = axes.get_xlim()
    onsets_s = [path.vertices[:, 0].min() for path in bars.get_paths()]
    return [onset_s for onset_s in onsets_s if first_s <= onset_s < last_s]


def test_figure_4_has_each_channels_own_events_under_the_scorers(results):
    panels = comparison_figure(stretch_of(results), CONFIG.envelope).axes
    assert [axes.get_title("left") for axes in panels] == ["Nasal pressure", "Thorax", "Mattress"]
    for axes, planted_s in zip(panels, (SCORED_S, SCORED_S[:2], SCORED_S[3:]), strict=True):
        scored, detected = (shown_onsets_s(axes, bars) for bars in axes.collections)
        assert scored == SCORED_S and detected == pytest.approx(planted_s, abs=3)


def test_figure_3_marks_one_maximum_and_one_minimum_a_breath(results):
    _, maxima, minima = steps_figure(stretch_of(results), CONFIG.envelope).axes[2].lines
    for marks, sign in ((maxima, 1), (minima, -1)):
        assert len(marks.get_xdata()) == pytest.approx((600 - 20) / 4, abs=2)
        assert (np.sign(marks.get_ydata()) == sign).all()


def test_without_the_recordings_paper_says_what_it_cannot_draw(results, tmp_path):
    assert write_paper(results, tmp_path / "paper")[1] == []
    (tmp_path / "a.edf").unlink()
    (remark,) = write_paper(results, tmp_path / "paper")[1]
    assert "Figures 2 to 4 were not drawn" in remark
    assert {path.stem for path in tmp_path.glob("paper/*.png")} == {"method", "regression"}


@pytest.mark.parametrize(("mattress_s", "gain", "last"), [(1700, 1, "mattress"), (3600, 0, "thorax")])
def test_the_figures_show_a_time_and_a_channel_with_a_signal(tmp_path, mattress_s, gain, last):
    onsets_s = [300, *SCORED_S]
    signal = breathing(3600, [(onset_s, 20, 0.05) for onset_s in onsets_s])
    edf(tmp_path / "a.edf", {"Nasal Pressure": signal, "Thorax": signal})
    edf(tmp_path / "bed.edf", {"Mattress": gain * signal[: len(signal) * mattress_s // 3600]})
    edf(tmp_path / "b.edf", {"Mattress": signal})
    text_file(tmp_path / "s.csv", "onset,duration,type\n" + "".join(f"{s},20,apnea\n" for s in onsets_s))
    rows = "a,a.edf,s.csv,\na,bed.edf,,mattress\nb,b.edf,s.csv,mattress\n"
    manifest = text_file(tmp_path / "m.csv", "subject_id,recording,scoring,sensor\n" + rows)
    run_here(manifest, tmp_path / "out", "mattress.align_clock=false")
    stretch = stretch_of(Results(tmp_path / "out"))
    channel, found = stretch.channels[-1]
    assert channel.name == last and np.isin(found.events.onset_s.astype(int), stretch.seconds).any()
