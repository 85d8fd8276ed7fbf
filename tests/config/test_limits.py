import pytest

from apneaflow import UsageError, load_config
from tests.support import text_file


def nested(levels):
    lines = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, levels)]
    return "\n".join(["a0: &a0 [x]", *lines])


@pytest.mark.parametrize("ending", ["", "\ndetectors: *a{}", "\n? *a{}\n: x"])
@pytest.mark.parametrize("levels", [4, 7])
def test_nested_aliases_get_a_short_answer(tmp_path, levels, ending):
    with pytest.raises(UsageError, match="c.yaml") as error:
        load_config(text_file(tmp_path / "c.yaml", nested(levels) + ending.format(levels - 1)))
    assert len(str(error.value)) < 5000 and (levels < 7 or "aliases" in str(error.value))


def test_a_plain_alias_works(tmp_path):
    config = load_config(text_file(tmp_path / "c.yaml", "channels: {eeg: &a [C4, C3], eog: *a}"))
    assert config.channels["eog"] == ("C4", "C3")
