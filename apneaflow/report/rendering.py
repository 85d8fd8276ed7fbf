"""Templates, with everything escaped unless it is ours, and the scripts and styles that pages share."""

import hashlib
import re
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from pydantic_core import to_json

from apneaflow.config.names import BREATHING_ROLES, COMBINED, HOME, ON_THERAPY, REI_CAUTION, SEVERITIES
from apneaflow.report import wording

_PLOTLY = "plotly.min.js"
_HEAD_BYTES = 4096  # A night's page has its stamp within these.
_LINKED_ASSET = re.compile(
    r'<script src="[./]*(assets/[^"]+)"></script>|<link rel="stylesheet" href="[./]*(assets/[^"]+)">'
)


def channel_rank(channel: str) -> int:
    """Return the channel's place in every list of channels."""
    return (HOME, COMBINED, *BREATHING_ROLES, ON_THERAPY).index(channel.rstrip("_0123456789"))


@cache
def _own_assets() -> tuple[str, dict[str, bytes]]:
    """Return our scripts and styles, in a folder named by their hash so that old pages keep theirs."""
    files = sorted((resources.files("apneaflow.report") / "assets").iterdir(), key=lambda file: file.name)
    contents = {file.name: file.read_bytes() for file in files}
    return f"assets/{hashlib.sha256(b''.join(contents.values())).hexdigest()[:8]}", contents


def assets() -> dict[str, bytes]:
    """Return the content of each script and style, by its path in the report's folder."""
    folder, contents = _own_assets()
    plotly = (resources.files("plotly") / "package_data" / _PLOTLY).read_bytes()
    return {f"{folder}/{name}": content for name, content in contents.items()} | {f"assets/{_PLOTLY}": plotly}


def _page_stamp(lab_name: str | None) -> str:
    return hashlib.sha256(f"{_own_assets()[0]} {lab_name or ''}".encode(errors="replace")).hexdigest()[:16]


def is_current(page: Path, lab_name: str | None) -> bool:
    """Tell whether a night's page exists, uses today's scripts, and names this lab."""
    with suppress(OSError), page.open("rb") as file:
        return _page_stamp(lab_name).encode() in file.read(_HEAD_BYTES)
    return False


def as_one_file(page: str) -> str:
    """Put a page's scripts and styles inside it, and take out its link to the rest of the report."""
    current = assets()

    def inlined(link: re.Match[str]) -> str:
        tag, name = ("script", link[1]) if link[1] else ("style", link[2])
        content = current[name].decode().replace("</script", r"<\/script")
        return f"<{tag}>{content}</{tag}>"

    return _LINKED_ASSET.sub(inlined, re.sub("<nav>.*?</nav>", "", page, count=1))


def _script_data(data: object) -> Markup:
    """Write JSON that cannot end its script element. Jinja's own filter is slow on a night's signals."""
    return Markup(to_json(data, inf_nan_mode="null").decode().replace("<", "\\u003c"))


class _Environment(jinja2.Environment):
    def getattr(self, obj: Any, attribute: str) -> Any:
        """Look in a dict first. Jinja first looks for an attribute, which is slow in a long worklist."""
        return obj[attribute] if type(obj) is dict and attribute in obj else super().getattr(obj, attribute)


@cache
def _environment() -> jinja2.Environment:
    environment = _Environment(
        loader=jinja2.PackageLoader("apneaflow.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "script_data": _script_data,
        "number": wording.number,
        "percent": wording.percent,
        "words": wording.words,
        "flow_step": wording.flow_step,
    }
    environment.globals |= {
        "rei_caution": REI_CAUTION,
        "reference_name": wording.reference_name,
        "disclaimer": wording.DISCLAIMER,
        "purposes": wording.DETECTORS,
        "assets": _own_assets()[0],
        "page_stamp": _page_stamp,
        "severities": SEVERITIES,
    }
    return environment


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)
