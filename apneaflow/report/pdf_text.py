"""Any text as a ReportLab paragraph: never read as markup, and in a font that has its letters."""

import unicodedata
from contextlib import suppress
from functools import cache
from itertools import groupby
from pathlib import Path
from xml.sax.saxutils import escape

from matplotlib import font_manager, get_data_path
from reportlab.lib.enums import TA_LEFT
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import Paragraph

# Every PDF reader supplies these fonts itself. Each is paired with a code page that holds the same letters.
_EAST_ASIAN = {"HeiseiKakuGo-W5": "shift_jis", "STSong-Light": "gbk", "HYGothic-Medium": "euc_kr"}


@cache
def _embedded(path: Path) -> TTFont:
    font = TTFont(path.stem, path)
    pdfmetrics.registerFont(font)
    return font


REGULAR, BOLD = "DejaVuSans", "DejaVuSans-Bold"  # These come with matplotlib.
_DEJAVU = {name: _embedded(Path(get_data_path(), "fonts", "ttf", f"{name}.ttf")) for name in (REGULAR, BOLD)}


@cache
def _font_for(char: str, preferred: str) -> str | None:
    for name in (preferred, REGULAR):
        if ord(char) in _DEJAVU[name].face.charToGlyph:
            return name
    for name, code_page in _EAST_ASIAN.items():
        if char.encode(code_page, "ignore"):
            pdfmetrics.registerFont(UnicodeCIDFont(name))
            return name
    for path in sorted(font_manager.findSystemFonts()):
        with suppress(Exception):  # Some fonts cannot be read or embedded.
            if font_manager.get_font(path).get_char_index(ord(char)):
                return str(_embedded(Path(path)).fontName)
    return None


def paragraph(text: str, size: float = 8.5, font: str = REGULAR, align: int = TA_LEFT) -> Paragraph:
    """Set the text. A letter that no font has becomes its code point, so that two names never look alike."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    markup = []
    for name, letters in groupby(text, lambda char: _font_for(char, font)):
        run = "".join(char if name else f"[U+{ord(char):04X}]" for char in letters)
        markup.append(f'<font name="{name or font}">{escape(run)}</font>')
    style = ParagraphStyle("", fontName=font, fontSize=size, leading=1.25 * size, alignment=align)
    return Paragraph("".join(markup), style)
