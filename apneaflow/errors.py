"""The ways in which a user can be told that something is wrong."""


class InputError(Exception):
    """A file cannot be used. The message names the file, the cause and the remedy."""

    def __init__(self, file: object, cause: str, remedy: str) -> None:
        super().__init__(str(file), cause, remedy)

    def __str__(self) -> str:
        return "{}: {}. {}.".format(*self.args)


class UsageError(Exception):
    """A command, config or results folder is wrong, so no work starts."""


class StorageError(Exception):
    """The results folder cannot be written to, so the run stops."""
