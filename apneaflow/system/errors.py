"""The ways in which a user can be told that something is wrong."""

import re
from typing import Any

_FOLDERS_OF_A_PATH = re.compile(r"(?<!\S)/(?:(?!: ).)*/(?=[^/]*: )")


class InputError(Exception):
    """A file cannot be used. The message names the file, the cause and the remedy."""

    def __init__(self, file: object, cause: str, remedy: str) -> None:
        super().__init__(str(file), cause, remedy)

    def __str__(self) -> str:
        return "{}: {}. {}.".format(*self.args)

    @property
    def facts(self) -> dict[str, Any]:
        """The file's name, the cause and the remedy, for a finding that reports this error."""
        file, cause, remedy = self.args
        return {"file": file.rpartition("/")[2], "cause": cause, "remedy": remedy}


class MissingExtraError(InputError):
    """A file needs an optional package, so its night is tried again on the next run."""


class UsageError(Exception):
    """A command, config or results folder is wrong, so no work starts."""


class StorageError(Exception):
    """An output cannot be written, so the run stops."""


class ServerLostError(Exception):
    """A server went away, so the run stops. The arguments are its address and what it is."""

    def __str__(self) -> str:
        return (
            "{}: the {} no longer answers, so the run has stopped. The nights that were stored are kept. "
            "Start it, and run again for the rest."
        ).format(*self.args)


def without_folders(text: str) -> str:
    """Shorten the path before an error's colon to the file's name, for text that may leave the lab."""
    return _FOLDERS_OF_A_PATH.sub("", text)


def harmless(text: str) -> str:
    """Replace the control characters that a terminal would act on with spaces."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)
