"""A setting that no longer acts is still accepted, with a warning."""

import pytest

from apneaflow import load_config
from apneaflow.config.loading import dump_config
from apneaflow.config.retired import RetiredAdaptive
from apneaflow.research.sweep import grid
from tests.support import CONFIG, cli, small_night, text_file


@pytest.mark.parametrize("name", RetiredAdaptive.model_fields)
def test_it_is_read_and_swept_but_not_saved(name):
    with pytest.warns(UserWarning, match=f"adaptive.{name} no longer acts"):
        config = load_config(None, [f"adaptive.{name}=0.33"])
        from_dict = load_config({"adaptive": {name: 0.33}})
        points = grid(CONFIG, [f"adaptive.{name}=0.33"])
    assert getattr(config.adaptive, name) == 0.33 == points[1][f"adaptive.{name}"]
    assert getattr(from_dict.adaptive, name) == 0.33
    assert dump_config(config) == dump_config(CONFIG)


def test_the_command_line_says_so_once_and_scores_the_night(tmp_path):
    config = text_file(tmp_path / "lab.yaml", "adaptive:\n  thermistor_penalty: 0.5\n")
    done = cli("score", small_night(tmp_path / "x.edf"), "--out", tmp_path / "out", "--config", config)
    assert done.returncode == 0
    assert done.stderr.count("warning: the setting adaptive.thermistor_penalty no longer acts") == 1
