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
    """Turn an OSError into a StorageError that names `path`, so that the run stops and no night fails."""
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"{path}: cannot write here: {error.strerror or error}. Earlier results are intact; "
            "free some space or check the permissions, then run again."
        ) from None


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Open a hidden draft that replaces `path` when complete. Any draft of a killed program is removed."""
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
                if not _is_same_file(draft, identity):
                    raise StorageError(f"{path}: another program is writing it too. Run one at a time.")
                draft.replace(target)
            finally:
                if _is_same_file(draft, identity):
                    draft.unlink()


def _is_same_file(draft: Path, identity: os.stat_result) -> bool:
    return draft.exists() and os.path.samestat(draft.stat(), identity)


def write_whole(path: Path, content: bytes | str) -> None:
    write_together({path: content})


def write_together(contents: Mapping[Path, bytes | str]) -> None:
    """Write files that belong together, so that a full disk replaces none of them."""
    with ExitStack() as stack:
        for path, content in contents.items():
            file = stack.enter_context(whole_file(path))
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
