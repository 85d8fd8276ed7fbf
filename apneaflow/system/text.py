"""Bytes to text, however the file was saved, and the limits on any input file."""

import codecs
import re
import unicodedata
from enum import IntEnum
from functools import lru_cache
from pathlib import Path

import chardet

from apneaflow.system.errors import InputError

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
# The code pages of Windows and of Japanese Unix. Big5 is left out: a fifth of Western scorings pass for it.
CODE_PAGES = ("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp932", "cp949", "gb18030", "euc_jis_2004")


class Limit(IntEnum):
    """Sizes far above real use. A file that exceeds one is refused before anything is allocated for it."""

    SIGNALS = 1024
    DURATION_S = 7 * 86400
    RATE_HZ = 200_000
    SAMPLES = 250_000_000  # of one signal that is read, gaps included
    SENSOR_TABLE_BYTES = 2_000_000_000
    TEXT_BYTES = 50_000_000  # scorings, manifests and XML
    UNPACKED_XLSX_BYTES = 500_000_000


def check_limit(path: Path | str, what: str, value: float, limit: float) -> None:
    if not value <= limit:
        cause = f"{what} is {value:,.0f}, over the limit of {limit:,.0f}"
        raise InputError(path, cause, "If the file is not damaged, export a smaller part of it")


def first_bytes(path: Path, count: int = 8) -> bytes:
    """Read the start of a file. A permanent fault becomes an InputError.

    Any other OSError may be temporary, so it is raised and the task is retried.
    """
    try:
        with path.open("rb") as file:
            head = file.read(count)
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise InputError(path, "no such file", "Check the path; a manifest's are relative to it") from None
    except IsADirectoryError:
        raise InputError(path, "this is a folder", "Name a file in it") from None
    except PermissionError:
        raise InputError(path, "permission denied", "Give this user read access") from None
    if not head:
        raise InputError(path, "the file is empty", "Export or copy it again")
    return head


def _encoding(raw: bytes, stated: str | None) -> tuple[str, str | None]:
    """Return the encoding, and its name again if it is a guess. `stated` holds for all but Unicode text."""
    found = chardet.detect(raw, max_bytes=len(raw) + 1, include_encodings=_UNICODE + CODE_PAGES)["encoding"]
    if found and found.lower() in _UNICODE:
        return found, None
    return (stated, None) if stated else (found or "utf-8", found)


@lru_cache(maxsize=4096)
def decode_field(raw: bytes, stated: str | None) -> tuple[str, str | None]:
    """Decode a short text within a binary file. Also return its code page, if that was guessed."""
    encoding, guessed = _encoding(raw, stated)
    return raw.decode(encoding, "replace"), guessed


def read_text(
    path: Path, max_bytes: int, stated: str | None = None, head_bytes: int | None = None
) -> tuple[str, str | None]:
    """Return a file's text, or the whole lines in its first `head_bytes`, and any guessed code page."""
    raw = first_bytes(path, head_bytes or 1)
    if not head_bytes:
        check_limit(path, "the size in bytes", path.stat().st_size, max_bytes)
        raw = path.read_bytes()
    is_whole = len(raw) != head_bytes
    encoding, guessed = _encoding(raw, stated)
    cause = "this is neither EDF, xlsx nor whole text in one known encoding"
    not_text = InputError(path, cause, "Export it as EDF or as UTF-8 text, or set input.encoding")
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(raw, is_whole).rstrip("\0\x1a")
    except UnicodeError:
        raise not_text from None
    if "\0" in text:  # only binary data has a NUL, other than as padding at its end
        raise not_text
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    if not is_whole and not text.lstrip().startswith("<"):  # XML may be one long line
        text = text.rpartition("\n")[0] or text
    return text, guessed


def fold(text: str) -> str:
    """Reduce a name to its letters and digits, without case or accents, for looking it up."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def with_parts(word: str) -> list[str]:
    """Return the word and the parts that it is joined from: `JSmith2` has `J`, `Smith` and `2`."""
    return [word, *re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", word if word.isascii() else "")]


def caseless(name: str) -> str:
    """Return a file name in the form in which Windows and macOS compare it."""
    return unicodedata.normalize("NFC", name).casefold()
