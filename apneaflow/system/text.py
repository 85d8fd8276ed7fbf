"""Bytes to text, however the file was saved, and the limits on any input file."""

import codecs
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from apneaflow.system.errors import InputError

# Far above real use. A file past a limit is refused before anything is allocated for it.
MAX_SIGNALS = 1024
MAX_DURATION_S = 7 * 86400
MAX_RATE_HZ = 200_000
MAX_SAMPLES = 250_000_000  # of one signal that is read, gaps included
MAX_SENSOR_TABLE_BYTES = 2_000_000_000
MAX_TEXT_BYTES = 50_000_000  # scorings, manifests and XML
MAX_UNPACKED_XLSX_BYTES = 500_000_000
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_KNOWN_WORDS = {
    "cp1251": "пноэ ПНОЭ",
    "gbk": "呼吸暂停 低通气",
    "big5": "呼吸暫停 低通氣",
    "cp932": "無呼吸 低呼吸",
    "euc_jp": "無呼吸 低呼吸",
    "cp949": "오전 오후 무호흡 저호흡",
}
_IN_CP1252 = bytes(range(0x80, 0xA0)).decode("cp1252", "ignore")
_GUESSES = ("cp1252", "latin-1")
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}|[\x80-\x9f¤¦¨¬¯±¶\xb8¹¼½¾]")
_STRAY = re.compile("[\udc80-\udcff]")
_SNIFFED_BYTES = 4096


def check_limit(path: Path | str, what: str, value: float, limit: float) -> None:
    if not value <= limit:
        cause = f"{what} is {value:,.0f}, over the limit of {limit:,.0f}"
        raise InputError(path, cause, "If the file is not damaged, export a smaller part of it")


def first_bytes(path: Path, count: int = 8) -> bytes:
    """The start of a file. A permanent fault becomes an InputError.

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


def _code_pages_with_known_words(raw: bytes) -> list[str]:
    """A code page is only guessed if a word of sleep scoring is there in it."""
    return [
        page
        for page, words in _KNOWN_WORDS.items()
        if any(word.encode(page) in raw for word in words.split())
    ]


def looks_garbled(text: str) -> bool:
    """Whether text that was read as Western European is in fact in another code page."""
    return bool(_NOT_WESTERN.search(text)) and all(ord(char) < 0x400 or char in _IN_CP1252 for char in text)


def decode_field(raw: bytes) -> str:
    for encoding in ("utf-8", *_code_pages_with_known_words(raw)) if not raw.isascii() else ():
        with suppress(UnicodeDecodeError):
            return raw.decode(encoding)
    return raw.decode("latin-1")


def _encodings(raw: bytes, code_page: str | None) -> list[str]:
    head = raw[:_SNIFFED_BYTES]
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return [encoding]
    for first_zero, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[first_zero::2].count(0) > len(head) / 3 and not head[1 - first_zero :: 2].count(0):
            return [encoding]
    if code_page:
        return ["utf-8", code_page]
    return ["utf-8", *([] if raw.isascii() else _code_pages_with_known_words(raw)), *_GUESSES]


def _utf8_with_strays(raw: bytes) -> str | None:
    """UTF-8 into which some Windows text was pasted; None if most of it is not UTF-8."""
    text = raw.decode(errors="surrogateescape")
    strays = len(_STRAY.findall(text))
    if len(text) - len(text.encode("ascii", "ignore")) < 2 * strays:
        return None
    return _STRAY.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), text)


def read_text(
    path: Path,
    max_bytes: int,
    code_page: str | None = None,
    head_bytes: int | None = None,
    is_strict: bool = False,
) -> str:
    """The file's text, or the whole lines in its first `head_bytes`, with plain newlines and no BOM.

    `is_strict` is for files whose names and labels must be exact: a doubtful code page is then refused.
    """
    head = first_bytes(path, head_bytes or _SNIFFED_BYTES)
    if not head_bytes:
        check_limit(path, "the size in bytes", path.stat().st_size, max_bytes)
    raw = head if head_bytes else path.read_bytes()
    is_whole = len(raw) != head_bytes
    for encoding in _encodings(raw, code_page):
        try:
            text = codecs.getincrementaldecoder(encoding)().decode(raw, is_whole).rstrip("\0\x1a")
        except UnicodeDecodeError:
            is_other_page = code_page or _code_pages_with_known_words(raw)
            if encoding != "utf-8" or is_other_page or not (text := _utf8_with_strays(raw) or ""):
                continue
        if is_strict and encoding in _GUESSES and not code_page and _NOT_WESTERN.search(text):
            cause = "its code page is not Western European"
            raise InputError(path, cause, "Save it as UTF-8, or set input.encoding")
        if "\0" in text:
            raise InputError(path, "this is neither EDF, xlsx nor text", "Export it as EDF or as UTF-8 text")
        text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
        is_xml = text.lstrip().startswith("<")  # which may be one long line
        return text if is_whole or is_xml else text.rpartition("\n")[0] or text
    raise InputError(path, "the text is cut short or in another encoding", "Save it as UTF-8")


def fold(text: str) -> str:
    """A name reduced to its letters and digits, without case or accents, for looking it up."""
    return "".join(char for char in unicodedata.normalize("NFKD", text).casefold() if char.isalnum())


def with_parts(word: str) -> list[str]:
    """The word, and those that it is joined from, as `JSmith2` is."""
    return [word, *re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", word if word.isascii() else "")]


def caseless(name: str) -> str:
    """A file name as Windows and macOS compare it."""
    return unicodedata.normalize("NFC", name).casefold()
