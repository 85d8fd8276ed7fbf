import pytest

from tests.support import run_here


@pytest.fixture
def out(inbox, tmp_path):
    run_here(inbox, tmp_path / "out")
    return tmp_path / "out"
