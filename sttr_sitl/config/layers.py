"""Parsing a YAML file or a `--set` argument into plain values that remember where they came from.

Scalars are read as the model wants them, so `name: 2024` is text and `duration_s: true` is not 1.
"""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.composer import MaxDepthExceededError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from sttr_sitl.config.schema import Keys, accepts, dotted, inside, options_at, sections
from sttr_sitl.config.text import printable, quoted, read_text
from sttr_sitl.core.errors import InputError

MAX_BYTES = 2_000_000
MAX_DEPTH = 20
MAX_VALUES = 200_000
"""With the two above: room for 10,000 waypoints, and a quick refusal of aliases that multiply."""
MAX_SEPARATORS = 100_000
"""The most lines and commas. They are counted before parsing, which takes a minute for a million values."""
MAX_DIGITS = 100
"""The longest number, in characters. A float holds 17 digits, and converting thousands is slow."""
_SHOWN_ARGUMENT = 200
"""A message repeats this many characters of a command's argument, which is about two lines."""
_TAG = "tag:yaml.org,2002:"
_PLAIN_TAGS = {_TAG + name for name in ("str", "int", "float", "bool", "null", "timestamp", "value", "merge")}
_INDENT_AND_KEY = re.compile(r"(?m)^[ \u00a0-]*(\w+:\u00a0)?")
_TIGHT_COLON = re.compile(r"[ -]*\w+:[^\s/\\]")
_DECIMAL_COMMA = re.compile(r"[+-]?(0,\d+|\d+,(\d{1,2}|\d{4,}))")  # 1,500 could be either


@dataclass(frozen=True)
class Layer:
    """A value to lay over the settings at `keys`."""

    keys: Keys
    value: Any
    places: dict[Keys, str]
    """Where each part of it was written, by its full keys."""


def read_layer(model: type[BaseModel], path: Path) -> Layer:
    """Read a YAML file of settings for `model`. A relative path in it starts at the file's folder."""
    text = read_text(path, MAX_BYTES)
    # Text copied from a web page or a word processor is indented with no-break spaces.
    text = re.sub(_INDENT_AND_KEY, lambda match: match[0].replace("\u00a0", " "), text)
    reader = _Reader(lambda line: f"{path}, line {line + 1}", path.parent)
    root = reader.compose(text)
    if not isinstance(root, MappingNode):
        found = "is empty" if root is None else "does not hold settings"
        raise InputError(f"{path}: the file {found}. Write one `key: value` a line")
    return Layer((), reader.value(root, (), [model]), reader.places)


def parse_override(model: type[BaseModel], argument: str) -> Layer:
    """Read the `KEY=VALUE` of a `--set`. A relative path in it starts at the current folder."""
    place = argument_place("--set", argument)
    key, _, text = (part.strip() for part in argument.partition("="))
    if not key or not text:
        raise InputError(f"{place}: write KEY=VALUE, such as network.loss=0.1. `null` clears a value")
    keys = parse_keys(key)
    options = options_at(model, keys)
    reader = _Reader(lambda _: place, Path.cwd())
    words = (accepts(options, str) or accepts(options, Path)) and not accepts(options, int)
    if words and text != "null" and text[0] not in ("'\"{" if sections(options) else "'\""):
        node: Node | None = ScalarNode(_TAG + "str", text)
    else:
        node = reader.compose(text)
    if node is None:
        raise InputError(f"{place}: there is no value")
    return Layer(keys, reader.value(node, keys, options), {keys: place})


def argument_place(flag: str, argument: str) -> str:
    """Return a command's flag and its argument as a message names them, shortened if it is long."""
    return f"{flag} {printable(argument[:_SHOWN_ARGUMENT])}{'…' if argument[_SHOWN_ARGUMENT:] else ''}"


def parse_keys(key: str) -> Keys:
    """Split a dotted key, written as `faults.0.end_s` or `faults[0].end_s`, into its names and indices."""
    parts = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    if len(parts) > MAX_DEPTH:
        raise InputError(f"{quoted(key)}: nested deeper than the limit of {MAX_DEPTH}")
    return tuple(int(part) if re.fullmatch("[0-9]{1,9}", part) else part for part in parts)


def _empty(options: list[Any]) -> Any:
    """What a key with nothing after it holds, as when all of a list's items are commented out."""
    if sections(options) or options == [dict[str, Any]]:
        return {}
    if type(None) in options:
        return None
    return [] if accepts(options, tuple) else "" if str in options else None


class _Reader:
    """Turns YAML into plain values, and notes in `places` where each was written."""

    def __init__(self, place: Callable[[int], str], folder: Path) -> None:
        self._place = place
        self._folder = folder
        self._count = 0
        self._yaml = YAML(typ="safe", pure=True)
        self._yaml.max_depth = MAX_DEPTH
        self.places: dict[Keys, str] = {}

    def compose(self, text: str) -> Node | None:
        if text.count("\n") + text.count(",") > MAX_SEPARATORS:
            raise InputError(f"{self._place(0)}: past the limit of {MAX_SEPARATORS} lines and commas")
        try:
            with warnings.catch_warnings(action="ignore"):
                documents = [node for node in self._yaml.compose_all(text) if node.value != ""]
        except (YAMLError, AssertionError) as error:
            raise self._syntax_error(text, error) from None
        if len(documents) > 1:
            raise self._error(documents[1], "a second document starts here. Keep one in a file")
        return documents[0] if documents else None

    def value(self, node: Node, keys: Keys, options: list[Any]) -> Any:
        self._count += 1
        if self._count > MAX_VALUES or len(keys) > MAX_DEPTH:
            raise self._error(node, f"past the limit of {MAX_VALUES} values or {MAX_DEPTH} levels")
        if isinstance(node, ScalarNode):
            return self._scalar(node, keys, options)
        if isinstance(node, SequenceNode):
            return [self._child(item, item, (*keys, i), options) for i, item in enumerate(node.value)]
        return self._mapping(node, keys, options)

    def _mapping(self, node: Node, keys: Keys, options: list[Any]) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for name, item in node.value:
            if not isinstance(name, ScalarNode):
                raise self._error(name, "a key must be a plain name")
            if name.value in lines:
                key = printable(dotted((*keys, name.value)))
                raise self._error(name, f"{key} is set twice, first on line {lines[name.value]}")
            lines[name.value] = name.start_mark.line + 1
            if name.tag != _TAG + "merge":
                own[name.value] = self._child(name, item, (*keys, name.value), options)
                continue
            for source in reversed(item.value if isinstance(item, SequenceNode) else [item]):
                if (
                    not isinstance(source, MappingNode)
                    or source.end_mark.index > name.start_mark.index > source.start_mark.index
                ):
                    raise self._error(name, "<< needs another mapping")
                merged |= self.value(source, keys, options)
        return merged | own

    def _child(self, name: Node, item: Node, keys: Keys, options: list[Any]) -> Any:
        if name.start_mark:
            self.places[keys] = self._place(name.start_mark.line)
        return self.value(item, keys, inside(options, keys[-1]))

    def _scalar(self, node: ScalarNode, keys: Keys, options: list[Any]) -> Any:
        text = node.value
        kind = str(node.tag).removeprefix(_TAG)
        if node.tag not in _PLAIN_TAGS:
            raise self._error(node, f"the tag {quoted(kind)} is not supported")
        if kind == "null":
            return _empty(options) if text == "" else None
        may_be_in_a_file = bool(sections(options)) and accepts(options, str)
        if accepts(options, Path) or (may_be_in_a_file and text.lower().endswith((".yaml", ".yml"))):
            return self._path(node)
        if accepts(options, tuple) and accepts(inside(options, 0), str):
            return [word.strip() for word in text.split(",")]
        if accepts(options, float) and _DECIMAL_COMMA.fullmatch(text):
            return float(text.replace(",", "."))
        numeric = accepts(options, int) or accepts(options, float) or not accepts(options, str)
        loose = not options or Any in options or object in options
        if (kind in ("int", "float") and numeric) or (kind == "bool" and (loose or accepts(options, bool))):
            if len(text) > MAX_DIGITS:
                cause = f"a number of {len(text)} characters is past the limit of {MAX_DIGITS}"
                raise self._error(node, f"{printable(dotted(keys))}: {cause}")
            try:
                return self._yaml.constructor.construct_object(node)
            except (ValueError, KeyError, IndexError):
                raise self._error(node, f"{quoted(text)} is not a valid {kind}") from None
        return text

    def _path(self, node: ScalarNode) -> str:
        if not node.value or "\0" in node.value:
            raise self._error(node, f"{quoted(node.value)} is not a file name")
        try:
            return str((self._folder / Path(node.value.replace("\\", "/")).expanduser()).absolute())
        except RuntimeError:
            raise self._error(node, f"{quoted(node.value)} starts at an unknown home folder") from None

    def _error(self, node: Node, cause: str) -> InputError:
        return InputError(f"{self._place(node.start_mark.line if node.start_mark else 0)}: {cause}")

    def _syntax_error(self, text: str, error: Exception) -> InputError:
        mark = getattr(error, "problem_mark", None)
        context = getattr(error, "context_mark", None)
        line = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        if isinstance(error, MaxDepthExceededError):
            cause = f"nested deeper than the limit of {MAX_DEPTH}"
        elif "'\\t'" in cause:
            cause = "a tab. YAML is indented with spaces"
        elif cause.startswith("mapping values are not allowed"):
            cause = "a colon out of place. Check the indentation, and put text that holds ': ' in quotes"
            if line and _TIGHT_COLON.match(text.split("\n")[line - 1]):
                line = line - 1
                cause = "a key needs a space after its colon"
        elif context and context.line != line:
            cause += f" ({getattr(error, 'context', '')} that starts on line {context.line + 1})"
        return InputError(f"{self._place(line)}: {printable(cause)}")
