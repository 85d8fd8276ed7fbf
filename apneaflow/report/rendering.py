"""Templates, with everything escaped unless it is ours."""

from functools import cache

import jinja2

from apneaflow.names import BREATHING_ROLES, COMBINED, ON_THERAPY, REI_CAUTION


def _number(value: float | None, digits: int = 1) -> str:
    return "\N{EN DASH}" if value is None else f"{value:.{digits}f}"


def _percent(share: float | None) -> str:
    return _number(None if share is None else 100 * share)


def channel_rank(channel: str) -> int:
    return (COMBINED, *BREATHING_ROLES, ON_THERAPY).index(channel.rstrip("_0123456789"))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("apneaflow.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "number": _number,
        "percent": _percent,
        "words": lambda text: text.replace("_", " "),
    }
    environment.globals["rei_caution"] = REI_CAUTION
    return environment


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)
