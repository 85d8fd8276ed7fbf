"""Keeps the words of a header's patient field out of all that is said about a night.

Technicians name the patient in notes and labels, in any of the night's files. Such a text is withheld only
after it has been used, so that a name never changes a result.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from apneaflow.io.channel_vocabulary import is_known_label
from apneaflow.io.edf.header import is_edf
from apneaflow.io.scorings.labels import NO_LABEL
from apneaflow.model.findings import Note
from apneaflow.model.study import Review, Study
from apneaflow.model.types import Night
from apneaflow.system.errors import InputError
from apneaflow.system.text import CODE_PAGES, first_bytes, fold, with_parts

_WITHHELD = "(withheld: it repeats the patient field)"
_PATIENT_FIELD = slice(8, 88)  # of an EDF's bytes
_WORD = re.compile(r"[^\W_]+")
_MAY_IDENTIFY = re.compile(r".{3,}|\D{2}")  # an initial, or the day of a month, identifies no one
_QUOTED = r"(?<!\w)'.*?'(?!\w)"
_UMLAUT_E = re.compile("(?<=[aou])e")
_SHORT_NAME = 2  # a name of this many letters, such as Li, counts only with its capital
_LONG_NAME = 5  # a name of this many letters counts inside another word too


def _plain(word: str) -> str:
    """Reduce Müller, Mueller and MULLER to one spelling."""
    return _UMLAUT_E.sub("", fold(word))


def _patient_words(path: Path, encoding: str | None) -> set[str]:
    """Read an EDF's patient field in every code page, since a note that repeats it may be read in any."""
    with suppress(InputError, OSError, ValueError):  # the file's reader will say what is wrong
        if path.is_file() and is_edf(path):
            raw = first_bytes(path, _PATIENT_FIELD.stop)[_PATIENT_FIELD]
            texts = {raw.decode(page, "ignore") for page in ("utf-8", encoding or "ascii", *CODE_PAGES)}
            parts = (part for word in _WORD.findall(" ".join(texts)) for part in with_parts(word))
            return {_plain(part) for part in parts if _MAY_IDENTIFY.fullmatch(part)}
    return set()


class Withholder:
    """Withholds the patient's name for one night. The names of its files are the lab's choice, and stay."""

    def __init__(self, paths: list[Path], encoding: str | None) -> None:
        self._words = {word for path in paths for word in _patient_words(path, encoding)}
        self._shown = {path.name: path.name for path in paths}
        self._count = 0

    def _names_the_patient(self, word: str) -> bool:
        for part in with_parts(word):
            names = {_plain(part), _plain(part).removesuffix("s")} & self._words
            if any(len(name) > _SHORT_NAME or not part.islower() for name in names):
                return True
        # A wrong guess of a code page changes only the letters outside ASCII, so these match any letter.
        pattern = _UMLAUT_E.sub("", re.sub(r"[^\0-\x7f]", ".", word.lower()))
        if len(word) > 2 * pattern.count(".") > 0 and any(map(re.compile(pattern).fullmatch, self._words)):
            return True
        within = (name for name in self._words if name in _plain(word))
        return any(len(name) >= _LONG_NAME or not name.isascii() for name in within)

    def label(self, label: str) -> str:
        """Return the label, or a numbered placeholder if it names the patient."""
        if label not in self._shown:
            names = [word for word in _WORD.findall(label) if self._names_the_patient(word)]
            # To withhold the label Chin would be to tell that this is the patient's name.
            if not names or label == NO_LABEL or all(map(is_known_label, (label, *names))):
                return label
            self._count += 1
            self._shown[label] = _WITHHELD if self._count == 1 else f"{_WITHHELD} {self._count}"
        return self._shown[label]

    def meet(self, labels: Iterable[str | None]) -> None:
        """Check these labels now, so that they are withheld even where a message has them without quotes."""
        for label in filter(None, labels):
            self.label(label)

    def message(self, message: str) -> str:
        """Withhold only among what a message quotes and the labels met so far. Our own words stay."""
        known = "|".join(map(re.escape, sorted(self._shown, key=len, reverse=True)))

        def shown(match: re.Match[str]) -> str:
            if match["known"]:
                return match[0].replace(match["known"], self._shown[match["known"]])
            return f"'{self.label(match[0][1:-1])}'"

        return re.sub(rf"(?<!\w)'?(?P<known>{known})(?!\w)'?|{_QUOTED}", shown, message)

    def note(self, note: Note) -> Note:
        label, remedy = note.label and self.label(note.label), note.remedy and self.message(note.remedy)
        shown = replace(note, what=self.message(note.what), remedy=remedy, label=label)
        return shown if shown.message == note.message else replace(shown, config=None)

    def _night(self, night: Night) -> Night:
        channels = (replace(channel, label=self.message(channel.label)) for channel in night.channels)
        spo2 = night.spo2 and replace(night.spo2, label=self.label(night.spo2.label))
        return replace(night, channels=tuple(channels), spo2=spo2)

    def _unless_withheld(self, labels: tuple[str, ...] | None) -> tuple[str, ...] | None:
        return labels if all(self.label(label) == label for label in labels or ()) else None

    def _review(self, review: Review) -> Review:
        """Blank only the name in a review's comment, since a signed text must keep its other words."""
        comment = _WORD.sub(lambda w: "…" if self._names_the_patient(w[0]) else w[0], review.comment or "")
        return replace(review, comment=comment or None)

    def study(self, study: Study) -> Study:
        if not self._words:
            return study
        self.meet(note.label for note in study.notes)
        review, kept = study.review and self._review(study.review), map(self._review, study.reviews_to_keep)
        parts, notes = tuple(map(self._night, study.parts)), list(map(self.note, study.notes))
        signals = self._unless_withheld(study.contents.signal_labels)
        marks = self._unless_withheld(study.contents.mark_labels)
        study = replace(study, contents=replace(study.contents, signal_labels=signals, mark_labels=marks))
        return replace(study, parts=parts, notes=notes, review=review, reviews_to_keep=tuple(kept))


@contextmanager
def withholding(paths: list[Path], encoding: str | None) -> Iterator[Withholder]:
    """Give a `Withholder` for these files, and apply it to any InputError that is raised in the block."""
    withholder = Withholder(paths, encoding)
    try:
        yield withholder
    except InputError as error:
        file, *texts = error.args
        raise type(error)(file, *map(withholder.message, texts)) from None
