"""Telling a user what is wrong with a setting, and where it was written."""

import re

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from sttr_sitl.config.layers import parse_keys
from sttr_sitl.config.schema import Keys, dotted, inside, nearest_key, sections
from sttr_sitl.config.text import printable, quoted

_MAX_REPORTED = 10
"""What fits on a screen."""
_NAMED_KEY = re.compile(r"([\w.]+): ")
"""A validator that starts its message with a key gets that key's line."""


def explain(
    model: type[BaseModel], error: ValidationError, places: dict[Keys, str], within: Keys = ()
) -> str:
    """Return a line for each of the first few settings that are wrong. `within` is where `model` sits.

    A mistake that many items of a list share is given once.
    """
    kinds: dict[tuple[str, ...], ErrorDetails] = {}
    for details in error.errors():
        names = (part for part in details["loc"] if isinstance(part, str))
        kinds.setdefault((details["type"], *names), details)
    found: dict[Keys, str] = {}
    for details in kinds.values():
        keys, cause = _cause(model, details, within)
        found.setdefault(keys, message((*within, *keys), cause, places))
        if len(found) == _MAX_REPORTED:
            break
    return "\n".join(found.values())


def _cause(model: type[BaseModel], error: ErrorDetails, within: Keys) -> tuple[Keys, str]:
    keys: Keys = ()
    parent = [model]
    options = [model]
    for index, part in enumerate(error["loc"]):
        unknown = error["type"] == "extra_forbidden" and index == len(error["loc"]) - 1
        if unknown or inside(options, part):
            keys = (*keys, part)
            parent = options
            options = inside(options, part)
        else:  # pydantic names the member of a union that it tried
            options = [
                s for s in sections(options) if f"'{part}'" in str(s.model_fields.get("kind"))
            ] or options
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if error["type"] == "extra_forbidden":
        siblings = list(dict.fromkeys(name for section in sections(parent) for name in section.model_fields))
        cause = f"unknown key. {nearest_key(model, keys, siblings, within)}"
    elif error["type"] == "union_tag_invalid":
        keys = (*keys, "kind")
        context = error["ctx"]
        tags = ", ".join(re.findall(r"'[^']*'", context["expected_tags"]))  # the values, without their enum
        cause = f"should be one of {tags}, not {quoted(context['tag'])}"
    elif error["type"] == "union_tag_not_found":
        cause = "needs a `kind`"
    elif error["type"] == "missing":
        cause = "needs a value"
    elif error["type"] == "model_type":
        names = ", ".join(sections(options)[0].model_fields)
        cause = f"should hold the keys {names}, not {quoted(error['input'])}"
    elif error["type"] != "value_error":
        cause = re.split(", unable to| after validation", cause)[0].replace("a valid tuple", "a list")
        cause = f"{cause.replace('Tuple', 'the list')}, not {quoted(error['input'])}"
    elif (named := _NAMED_KEY.match(cause)) and inside(options, parse_keys(named[1])[0]):
        keys = (*keys, *parse_keys(named[1]))
        cause = cause[named.end() :]
    return keys, cause


def message(keys: Keys, cause: str, places: dict[Keys, str]) -> str:
    """Return one line that gives the place, the key and the cause."""
    return printable(": ".join(filter(None, (_place(keys, places), dotted(keys), cause))))


def _place(keys: Keys, places: dict[Keys, str]) -> str:
    """Where `keys` was last written, or else something within it, or else the nearest thing around it."""
    for length in range(len(keys), -1, -1):
        related = [known for known in places if known[:length] == keys[:length]]
        exact = keys[:length] in places
        if related and (exact or length == len(keys)):
            overridden = length == len(keys) and ", line " not in places[related[-1]]
            return places[keys[:length] if exact and not overridden else related[-1]]
    return ""
