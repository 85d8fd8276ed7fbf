import shutil

import pytest

from apneaflow.store.states import hash_of_source
from apneaflow.system.installation import PACKAGE_FOLDER


@pytest.mark.parametrize(
    ("module", "counts"),
    [
        ("preprocess/spikes.py", True),
        ("a_new_folder/stage.py", True),
        ("model/types.py", True),
        ("cli/new.py", False),
    ],
)
def test_any_code_that_may_change_a_result_is_in_the_hash(tmp_path, module, counts):
    package = shutil.copytree(PACKAGE_FOLDER, tmp_path / "package", ignore=shutil.ignore_patterns("*.pyc"))
    before = hash_of_source(package)
    (package / module).parent.mkdir(exist_ok=True)
    (package / module).write_text("CHANGED = True\n")
    assert (hash_of_source(package) != before) == counts
