"""The one way to write a file: aside, and then into place, so that it is whole or as it was before."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from apneaflow.system.errors import StorageError


@contextmanager
def storage_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"{path}: cannot write here: {error.strerror or error}. Earlier results are intact; "
            "free some space or check the permissions, then run again."
        ) from None


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A killed program leaves at most a hidden draft, which the next one that writes this path removes."""
    with storage_errors(path):
        target = Path(os.path.realpath(path))  # a link stays a link
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name}.draft")
        draft.unlink(missing_ok=True)
        with draft.open("xb") as file:
            identity = os.fstat(file.fileno())
            try:
                with suppress(OSError):  # a file that the lab has made private stays so
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
                if not _is_still(draft, identity):
                    raise StorageError(f"{path}: another program is writing it too. Run one at a time.")
                draft.replace(target)
            finally:
                if _is_still(draft, identity):
                    draft.unlink()


def _is_still(draft: Path, identity: os.stat_result) -> bool:
    return draft.exists() and os.path.samestat(draft.stat(), identity)


def write_whole(path: Path, content: bytes | str) -> None:
    write_together({path: content})


def write_together(contents: Mapping[Path, bytes | str]) -> None:
    """For files that belong together: on a full disk, none of them is replaced."""
    with ExitStack() as stack:
        for path, content in contents.items():
            file = stack.enter_context(whole_file(path))
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
