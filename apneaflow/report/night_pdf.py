"""A night's summary on one or two A4 pages."""

from collections.abc import Sequence
from datetime import date
from io import BytesIO
from textwrap import shorten
from typing import Any

from reportlab.lib.enums import TA_RIGHT
from reportlab.lib.pagesizes import A4
from reportlab.platypus import KeepTogether, SimpleDocTemplate, Spacer, Table

from apneaflow import __version__
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.report.night_sections import sleep_sections
from apneaflow.report.night_summary import NightSummary
from apneaflow.report.outgoing import outgoing_tables
from apneaflow.report.pdf_strip import night_strip
from apneaflow.report.pdf_text import BOLD, paragraph
from apneaflow.report.wording import DISCLAIMER, Tables, TitledTable
from apneaflow.system.text import caseless

_MARGIN, _GUTTER = 42, 18
_WIDTH = A4[0] - 2 * _MARGIN - 12  # ReportLab pads its frame by 6 on each side.
_LONGEST_TEXT = 2000  # Longer text is cut, since a table's row cannot be split over two pages.
_LONGEST_FOOTER = 70  # The footer stays one line with this many letters of the manifest's columns.
_TIGHT = [
    ("VALIGN", (0, 0), (-1, -1), "TOP"),
    *((f"{side}PADDING", (0, 0), (-1, -1), 0) for side in ("LEFT", "RIGHT")),
    *((f"{side}PADDING", (0, 0), (-1, -1), 1) for side in ("TOP", "BOTTOM")),
]


def _table(section: TitledTable, width: float) -> list[Any]:
    cells = []
    for row in filter(None, (section.header, *section.rows)):
        size = 7.5 if row is section.header else 8.5
        cells.append([paragraph(row[0], size), *(paragraph(text, size, align=TA_RIGHT) for text in row[1:])])
    others = len(cells[0]) - 1
    first_width = width * (0.34 if others > 1 else 0.62)
    widths = [first_width, *[(width - first_width) / others] * others]
    style = [*_TIGHT, ("LINEABOVE", (0, 0), (-1, 0), 0.5, "#888888")]
    return [paragraph(section.title, 10, BOLD), Table(cells, widths, style=style), Spacer(0, 8)]


def _two_columns(sections: Sequence[TitledTable]) -> Table:
    """Put each table into the column that is shorter so far."""
    width = (_WIDTH - _GUTTER) / 2
    columns: tuple[list[Any], list[Any]] = [], []
    line_counts = [0, 0]
    for section in sections:
        shorter = line_counts.index(min(line_counts))
        columns[shorter].extend(_table(section, width))
        line_counts[shorter] += len(section.rows) + 2
    return Table([[columns[0], "", columns[1]]], [width, _GUTTER, width], style=_TIGHT)


def _scored_night(tables: Tables, config: Config, day: date | None, spo2: Array | None) -> list[Any]:
    """Lay out all that follows the subject's name."""
    final = NightSummary(tables, config).final()
    night = final.night
    about = f"{night['population'].capitalize()}, {night['duration_s'] / 3600:.1f} h recorded"
    if night["start_time"]:
        about += f" from {night['start_time']}"
    if config.report.with_dates:
        about += f" on {day or 'an unknown date'}"
    story = [paragraph(about), Spacer(0, 8)]
    if night["simulated"]:
        story += [paragraph("SIMULATED: this night is not from a patient.", 10, BOLD), Spacer(0, 8)]
    headline = final.grade if final.row["reason"] else f"{final.index} events an hour, {final.grade}"
    story += [
        paragraph(f"{final.title}: {headline}", 15, BOLD),
        paragraph(final.whose[:_LONGEST_TEXT], 10, BOLD),
        *(paragraph(caution, 9) for caution in final.cautions),
        Spacer(0, 6),
    ]
    if flags := [note["message"] for note in tables["notes"].to_pylist() if note["needs_attention"]]:
        lines = [paragraph(f"• {message[:_LONGEST_TEXT]}") for message in flags]
        story += [paragraph("Needs a look", 10, BOLD), *lines, Spacer(0, 8)]
    facts = [[paragraph(label, font=BOLD), paragraph(text[:_LONGEST_TEXT])] for label, text in final.facts]
    story += [Table(facts, [90, _WIDTH - 90], style=_TIGHT), Spacer(0, 10)]
    story.append(_two_columns([*sleep_sections(night, tables["arousals"]), *final.sections]))
    story.append(KeepTogether([paragraph("The whole night", 10, BOLD), night_strip(tables, spo2, _WIDTH)]))
    return story


def _manifest_facts(spec: NightSpec, names: Sequence[str]) -> str:
    known = {"age_years": spec.age_years is not None and f"{spec.age_years:g}", **spec.extras}
    by_name = {caseless(name): text for name, text in known.items()}
    facts = [f"{name}: {by_name.get(caseless(name)) or 'not given'}" for name in names]
    return " · ".join(fact[:_LONGEST_TEXT] for fact in facts)


def night_pdf(tables: Tables, spec: NightSpec, config: Config, day: date | None, spo2: Array | None) -> bytes:
    """Make the PDF, with `spo2` in percent for each second. That of a night that was not scored says why."""
    tables = outgoing_tables(tables, spec)
    (night,) = tables["nights"].to_pylist()
    name = f"Subject {night['subject_id']}, night {night['night']}"
    facts = _manifest_facts(spec, config.report.columns)

    def footer(canvas: Any, document: Any) -> None:
        identity = " · ".join(filter(None, (name, shorten(facts, _LONGEST_FOOTER, placeholder=" …"))))
        line = paragraph(f"{identity} · apneaflow {__version__} · page {document.page}", 7)
        for height, text in ((30, line), (20, paragraph(DISCLAIMER, 7))):
            text.wrapOn(canvas, _WIDTH, _MARGIN)
            text.drawOn(canvas, _MARGIN + 6, height)

    story = [paragraph(config.report.lab_name, 10), Spacer(0, 4)] if config.report.lab_name else []
    story += [paragraph(name, 13, BOLD), paragraph(facts)]
    if night["status"] == "ok":
        story += _scored_night(tables, config, day, spo2)
    else:
        verdict = paragraph(f"Not scored: {night['status']}", 15, BOLD)
        story += [Spacer(0, 8), verdict, paragraph(night["message"])]
    margins = dict.fromkeys(("leftMargin", "rightMargin", "topMargin"), _MARGIN)
    margins["bottomMargin"] = _MARGIN + 16  # This leaves room for the footer.
    file = BytesIO()
    document = SimpleDocTemplate(file, pagesize=A4, title=name, author="apneaflow", **margins)
    document.build(story, onFirstPage=footer, onLaterPages=footer)
    return file.getvalue()
