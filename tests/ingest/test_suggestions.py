"""A setting is suggested only where a signal's name and its values agree."""

import numpy as np
import pytest

from apneaflow import InputError, score
from tests.nights import FLOW, flag_text, flags
from tests.support import edf


def suggested(tables):
    return tables["notes"].config.dropna().tolist()


@pytest.mark.parametrize(
    ("labels", "ending"),
    [
        (("NAF1", "VAB", "VTH"), "channels: {flow: NAF1, thorax: VTH, abdomen: VAB}"),
        (("X1", "Termistore", "X2"), "channels: {flow: Termistore}"),
        (("X1", "X2", "X3"), "thorax, abdomen"),
    ],
)
def test_the_order_of_the_signals_gives_no_role(tmp_path, labels, ending):
    with pytest.raises(InputError) as error:
        score(edf(tmp_path / "a.edf", dict.fromkeys(labels, FLOW)))
    assert str(error.value).endswith(f"{ending}.")


def test_italian_belts_are_known(tmp_path):
    tables = score(edf(tmp_path / "a.edf", dict.fromkeys(("cannula", "TORACE", "ADDOME"), FLOW)))
    assert tables["channels"].channel.tolist() == ["nasal_pressure", "thorax", "abdomen"]


def test_an_unused_signal_that_breathes_is_flagged_until_it_is_settled(tmp_path):
    noise = np.random.default_rng(0).standard_normal(len(FLOW))
    path = edf(tmp_path / "a.edf", {"Flow": FLOW, "Rinta": FLOW, "Abd vatsa": FLOW, "Chest mic": noise})
    tables = score(path)
    assert "'Rinta', 'Abd vatsa'." in flag_text(tables, "belt_not_named")
    assert suggested(tables) == ["channels: {abdomen: Abd vatsa}"]
    assert flags(score(path, config={"channels": {"thorax": [], "abdomen": "Abd vatsa"}})) == []


def test_a_steady_number_under_any_name_is_not_suggested_as_spo2(tmp_path):
    tables = score(edf(tmp_path / "a.edf", {"Flow": FLOW, "Syke": np.full(len(FLOW), 85.0)}))
    assert "'Syke'" in flag_text(tables, "channel_in_doubt") and suggested(tables) == []
