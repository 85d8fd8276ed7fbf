"""Build a config from a preset or file and `KEY=VALUE` overrides, refusing anything unknown."""

from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from functools import reduce
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import yaml
from pydantic import ValidationError

from apneaflow.config.names import Role
from apneaflow.config.retired import RetiredAdaptive
from apneaflow.config.schema import Config
from apneaflow.system.errors import InputError, UsageError
from apneaflow.system.installation import resource_folder
from apneaflow.system.text import read_text

Settings = dict[str, Any]
ConfigSource = str | PathLike[str] | Mapping[str, Any] | Config | None
_MAX_CONFIG_BYTES = 1_000_000
_MOST_REPEATED_VALUES = 10_000
_MOST_FAULTS_TOLD = 20


class _TextLoader(yaml.BaseLoader):
    """Leaves scalars as text for the schema to convert: YAML would make `No` False and `010` 8."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._values_left = len(text) + _MOST_REPEATED_VALUES

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        """Build each alias anew and count its values, since a few nested aliases can stand for billions."""
        self._values_left -= 1 + (len(node.value) // 100 if isinstance(node.value, str) else 0)
        if self._values_left < 0:
            raise OverflowError
        self.constructed_objects.clear()
        return super().construct_object(node, deep)

    def construct_scalar(self, node: Any) -> Any:
        return None if node.style is None and node.value.lower() in ("", "~", "null") else node.value

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                continue
            if (name := key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"'{name}' is given twice", problem_mark=key.start_mark)
            seen.add(name)
        return super().construct_mapping(node, deep)


def preset_names() -> list[str]:
    return sorted(path.stem for path in resource_folder("configs").glob("*.yaml"))


def flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value of nested settings, with its dotted key such as `envelope.threshold`."""
    for key, value in settings.items():
        if isinstance(value, dict) and value:
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def flat_settings(config: Config) -> Settings:
    return dict(flatten(config.model_dump(mode="json")))


def changed_keys(before: Settings, after: Settings) -> set[str]:
    return {key for key in before | after if before.get(key) != after.get(key)}


def accepted_settings(config: Config) -> Settings:
    """Every key that a config may set, with its value. Unlike `flat_settings`, it has the retired keys."""
    retired = {f"adaptive.{name}": getattr(config.adaptive, name) for name in RetiredAdaptive.model_fields}
    return flat_settings(config) | retired


def dump_config(config: Config) -> str:
    return yaml.safe_dump(config.model_dump(mode="json"), sort_keys=False, allow_unicode=True)


def _changes(settings: Settings, defaults: Settings) -> Settings:
    changes = {}
    for key, value in settings.items():
        if value != defaults.get(key):
            is_section = isinstance(value, dict) and defaults.get(key)
            changes[key] = _changes(value, defaults[key]) if is_section else value
    return changes


def dump_changes(config: Config) -> str:
    """The YAML of only those settings that are not at their defaults."""
    changes = _changes(config.model_dump(mode="json"), Config().model_dump(mode="json"))
    return yaml.safe_dump(changes, sort_keys=False, allow_unicode=True)


def load_config(source: ConfigSource = None, overrides: Iterable[str] | None = ()) -> Config:
    """Build a config from the defaults, a file or preset, and overrides, in that order.

    Parameters
    ----------
    source
        A YAML file, a preset's name, a dict laid out like such a file, or another config.
    overrides
        Texts of the form `KEY=VALUE`, as for `--set`. A key's name ends in its unit, such as `_s` or `_hz`.

    Returns
    -------
    Config
        Every setting of docs/configuration.md, as read-only attributes.

    Raises
    ------
    UsageError
        A key is unknown, or a value is out of range.

    Examples
    --------
    >>> config = load_config("paper", ["envelope.threshold=0.6"])
    >>> config.detectors, config.envelope.threshold
    (('envelope',), 0.6)
    """
    config = source if isinstance(source, Config) else Config()
    if isinstance(source, str | PathLike):
        config = _changed(config, [read_settings(source)], str(source))
    elif isinstance(source, Mapping):
        config = _changed(config, [source], "config")
    elif not isinstance(source, Config | None):
        raise UsageError(f"config: give a file, a preset's name or a dict, not a {type(source).__name__}.")
    return _changed(config, map(_parse_override, overrides), "--set") if overrides else config


def read_settings(source: str | PathLike[str]) -> Settings:
    """Read the settings of a file or preset. They are not yet checked, and their values are still text."""
    path = Path(source)
    if not path.is_file():
        if str(source) not in preset_names():
            raise UsageError(
                f"{source}: no such config file or preset. Presets: {', '.join(preset_names())}."
            )
        path = resource_folder("configs") / f"{source}.yaml"
    try:
        text, _ = read_text(path, _MAX_CONFIG_BYTES)
    except InputError as error:
        raise UsageError(str(error)) from None
    # Notepad indents with tabs, and web pages paste no-break spaces; YAML accepts neither.
    settings = _parse_yaml(text.expandtabs(4).replace("\xa0", " "), str(source)) or {}
    if not isinstance(settings, dict):
        raise UsageError(f"{source}: this is not a config. Write one `key: value` a line.")
    return settings


def _parse_yaml(text: str, origin: str) -> Any:
    try:
        return yaml.load(text, _TextLoader)
    except OverflowError:
        raise UsageError(f"{origin}: its aliases (*name) repeat too many values. Write them out.") from None
    except (yaml.YAMLError, RecursionError) as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", "unreadable text")
        where = f"line {mark.line + 1}: " if mark else ""
        raise UsageError(f"{origin}: {where}{problem}. Check the indentation, colons and quotes.") from None


def _parse_override(override: str) -> Settings:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals:
        raise UsageError(f"--set {override}: write KEY=VALUE, such as envelope.threshold=0.6.")
    if key.startswith("calibration."):
        raise UsageError(f"--set {key}: a calibration is used whole. To turn it off, set calibration=null.")
    value: Any = _parse_yaml(text, f"--set {key}") if text.startswith(("[", "{", "'", '"')) else text
    if text.lower() in ("", "null"):
        value = None
    for part in reversed(key.split(".", 2)):  # a third part may be a label with dots of its own
        value = {part: value}
    return dict(value)


def with_changes(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Merge `changes` into a copy of `settings`, section by section. An empty section changes nothing."""
    merged = dict(settings)
    for key, value in changes.items():
        # A calibration is replaced whole, and never merged.
        is_section = isinstance(merged.get(key), dict) and key != "calibration"
        if is_section and (value is None or isinstance(value, Mapping)):
            value = with_changes(merged[key], value or {})
        merged[key] = value
    return merged


def _changed(config: Config, changes: Iterable[Mapping[str, Any]], origin: str) -> Config:
    """Apply the changes in order, and check the result. An error names `origin` as their source."""
    settings = reduce(with_changes, changes, config.model_dump(mode="json"))
    try:
        return Config.model_validate(settings)
    except ValidationError as error:
        faults = error.errors()[:_MOST_FAULTS_TOLD]
        raise UsageError("\n".join(f"{origin}: {_explain(fault)}" for fault in faults)) from None


def _explain(fault: Mapping[str, Any]) -> str:
    """One of pydantic's errors as a sentence. For an unknown key, it suggests the nearest known one."""
    key = ".".join(str(part) for part in fault["loc"] if part != "[key]")
    if fault["type"] != "extra_forbidden" and "[key]" not in fault["loc"]:
        return f"{key} cannot be {fault['input']!r:.100}: {fault['msg'].removeprefix('Value error, ')}."
    if isinstance(fault["input"], dict) and fault["input"]:
        key = next(flatten(fault["input"], f"{key}."))[0]
    known = [name for name, _ in flatten(Config().model_dump())]
    known += [f"channels.{role}" for role in get_args(Role)]
    same_ending = [name for name in known if name.rpartition(".")[2] == key]
    nearest = get_close_matches(key.lower(), same_ending or known, n=1, cutoff=0)[0]
    if nearest == key:
        return f"write '{key}' as a setting nested within its section."
    return f"unknown setting '{key}'. Did you mean '{nearest}'?"
