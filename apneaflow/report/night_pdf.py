"""A night's summary on one or two A4 pages."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from io import BytesIO
from textwrap import shorten
from typing import Any

import pyarrow as pa
from reportlab.lib.pagesizes import A4
from reportlab.platypus import KeepTogether, SimpleDocTemplate, Spacer, Table

from apneaflow import __version__
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.report.night_sections import Section, sleep_sections
from apneaflow.report.night_summary import NightSummary
from apneaflow.report.outgoing import outgoing_tables
from apneaflow.report.pdf_strip import night_strip
from apneaflow.report.pdf_text import BOLD, REGULAR, paragraph
from apneaflow.report.wording import DISCLAIMER
from apneaflow.system.text import caseless

_MARGIN, _GUTTER = 42, 18
_WIDTH = A4[0] - 2 * _MARGIN - 12  # less the frame's own padding
_LONGEST_TEXT = 2000  # a table's row cannot be split over two pages
_LONGEST_FOOTER = 70  # letters of the manifest's columns, so that it stays one line
_TIGHT = [
    ("VALIGN", (0, 0), (-1, -1), "TOP"),
    *((f"{side}PADDING", (0, 0), (-1, -1), 0) for side in ("LEFT", "RIGHT")),
    *((f"{side}PADDING", (0, 0), (-1, -1), 1) for side in ("TOP", "BOTTOM")),
]


def _table(section: Section, width: float) -> list[Any]:
    rows = [section.header, *section.rows] if section.header else section.rows
    cells = [
        [
            paragraph(text, 7.5 if row is section.header else 8.5, align_right=i > 0)
            for i, text in enumerate(row)
        ]
        for row in rows
    ]
    others = len(rows[0]) - 1
    first_width = width * (0.34 if others > 1 else 0.62)
    widths = [first_width, *[(width - first_width) / others] * others]
    style = [*_TIGHT, ("LINEABOVE", (0, 0), (-1, 0), 0.5, "#888888")]
    return [paragraph(section.title, 10, BOLD), Table(cells, widths, style=style), Spacer(0, 8)]


def _two_columns(sections: Sequence[Section]) -> Table:
    columns: list[list[Section]] = [[], []]
    for section in sections:
        min(columns, key=lambda column: sum(len(shown.rows) + 2 for shown in column)).append(section)
    width = (_WIDTH - _GUTTER) / 2
    left, right = ([part for shown in column for part in _table(shown, width)] for column in columns)
    return Table([[left, "", right]], [width, _GUTTER, width], style=_TIGHT)


def _result(
    tables: Mapping[str, pa.Table], config: Config, spo2: Array | None, warnings: list[Any]
) -> list[Any]:
    (night,), final = tables["nights"].to_pylist(), NightSummary(tables, config).final
    facts = [[paragraph(label, font=BOLD), paragraph(text[:_LONGEST_TEXT])] for label, text in final.facts]
    headline = final.grade if final.row["reason"] else f"{final.index} events an hour, {final.grade}"
    strip = night_strip(tables, spo2, _WIDTH)
    return [
        paragraph(f"{final.title}: {headline}", 15, BOLD),
        paragraph(final.whose[:_LONGEST_TEXT], 10, BOLD),
        *(paragraph(caution, 9) for caution in final.cautions),
        Spacer(0, 6),
        *warnings,
        Table(facts, [90, _WIDTH - 90], style=_TIGHT),
        Spacer(0, 10),
        _two_columns([*sleep_sections(night, tables["arousals"]), *final.sections]),
        KeepTogether([paragraph("The whole night", 10, BOLD), strip]),
    ]


def _warnings(tables: Mapping[str, pa.Table]) -> list[Any]:
    messages = [note["message"] for note in tables["notes"].to_pylist() if note["needs_attention"]]
    lines = [paragraph(f"• {message[:_LONGEST_TEXT]}") for message in messages]
    return [paragraph("Needs a look", 10, BOLD), *lines, Spacer(0, 8)] if lines else []


def _manifest_facts(spec: NightSpec, names: Sequence[str]) -> Iterator[str]:
    known = {"age_years": spec.age_years is not None and f"{spec.age_years:g}", **spec.extras}
    by_name = {caseless(name): text for name, text in known.items()}
    return (f"{name}: {by_name.get(caseless(name)) or 'not given'}"[:_LONGEST_TEXT] for name in names)


def night_pdf(
    tables: Mapping[str, pa.Table], spec: NightSpec, config: Config, day: date | None, spo2: Array | None
) -> bytes:
    """`spo2` is in percent, each second. A night that was not scored gets a page that says why."""
    tables = outgoing_tables(tables, spec)
    (night,) = tables["nights"].to_pylist()
    name = f"Subject {night['subject_id']}, night {night['night']}"
    facts = " · ".join(_manifest_facts(spec, config.report.columns))

    def footer(canvas: Any, document: Any) -> None:
        identity = " · ".join(filter(None, (name, shorten(facts, _LONGEST_FOOTER, placeholder=" …"))))
        line = paragraph(f"{identity} · apneaflow {__version__} · page {document.page}", 7, REGULAR)
        for height, text in ((30, line), (20, paragraph(DISCLAIMER, 7))):
            text.wrapOn(canvas, _WIDTH, _MARGIN)
            text.drawOn(canvas, _MARGIN + 6, height)

    story = [paragraph(config.report.lab_name, 10), Spacer(0, 4)] if config.report.lab_name else []
    story += [paragraph(name, 13, BOLD), paragraph(facts)]
    if night["status"] != "ok":
        story += [
            Spacer(0, 8),
            paragraph(f"Not scored: {night['status']}", 15, BOLD),
            paragraph(night["message"]),
        ]
    else:
        about = [f"{night['population'].capitalize()}, {night['duration_s'] / 3600:.1f} h recorded"]
        if night["start_time"]:
            about.append(f"from {night['start_time']}")
        if config.report.with_dates:
            about.append(f"on {day or 'an unknown date'}")
        story += [paragraph(" ".join(about)), Spacer(0, 8)]
        if night["simulated"]:
            story += [paragraph("SIMULATED: this night is not from a patient.", 10, BOLD), Spacer(0, 8)]
        story += _result(tables, config, spo2, _warnings(tables))
    margins = dict.fromkeys(("leftMargin", "rightMargin", "topMargin"), _MARGIN)
    margins["bottomMargin"] = _MARGIN + 16  # room for the footer
    file = BytesIO()
    document = SimpleDocTemplate(file, pagesize=A4, title=name, author="apneaflow", **margins)
    document.build(story, onFirstPage=footer, onLaterPages=footer)
    return file.getvalue()
