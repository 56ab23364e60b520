"""Parsing the settings that a campaign varies: `--grid`, `--draw` and `--search`."""

import json
import math
import re
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from sttr_sitl.config.layers import argument_place, parse_keys, parse_override
from sttr_sitl.config.schema import accepts, dotted, options_at
from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.model import Scenario

SEARCH_STEPS = 32
"""A search resolves its range into this many steps, which takes both ends and five halvings."""
_DIGITS = 6
"""Drawn numbers are rounded, so that a short command flies exactly the same run."""


class Distribution(StrEnum):
    """The kinds of distribution that `--draw` takes."""

    UNIFORM = "uniform"
    LOGUNIFORM = "loguniform"
    NORMAL = "normal"
    CHOICE = "choice"


_FORMS = {
    Distribution.UNIFORM: "uniform(LOW,HIGH)",
    Distribution.LOGUNIFORM: "loguniform(LOW,HIGH), both above 0",
    Distribution.NORMAL: "normal(MEAN,SIGMA) or normal(MEAN,SIGMA,LOW,HIGH)",
    Distribution.CHOICE: "choice(A,B,...)",
}
_CALL = re.compile(r"(\w+)\s*\((.*)\)", re.DOTALL)
_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*"|(?<!\w)'[^']*'|.""", re.DOTALL)
_WORD = re.compile(r"(?!(?i:null|true|false)$)[A-Za-z/][\w./:-]*")


@dataclass(frozen=True)
class Grid:
    """A setting that takes each of its values on every draw."""

    key: str
    values: tuple[Any, ...]


@dataclass(frozen=True)
class Draw:
    """A setting that is drawn from a distribution."""

    key: str
    kind: Distribution
    arguments: tuple[Any, ...]
    whole: bool = False
    """Whether the setting takes only whole numbers."""

    def quantiles(self, shares: Array) -> list[Any]:
        """The values below which these shares of the distribution lie. A share is in (0, 1)."""
        if self.kind == Distribution.CHOICE:
            return [self.arguments[int(share * len(self.arguments))] for share in shares]
        from scipy import stats

        low, high = (-math.inf, math.inf) if self.kind == Distribution.NORMAL else self.arguments
        if self.kind == Distribution.NORMAL:
            mean, sigma, low, high, *_ = (*self.arguments, low, high)
            values = stats.truncnorm.ppf(shares, (low - mean) / sigma, (high - mean) / sigma, mean, sigma)
        elif self.kind == Distribution.LOGUNIFORM:
            values = stats.loguniform.ppf(shares, low, high)
        else:
            ends = 0.5 * self.whole  # so that rounding gives the ends their full share
            values = stats.uniform.ppf(shares, low - ends, high - low + 2 * ends)
        rounded = np.clip([_rounded(value) for value in values], low, high).tolist()
        return [round(value) for value in rounded] if self.whole else rounded


def parse_grid(argument: str, model: type[Scenario] = Scenario) -> Grid:
    """Read `KEY=A,B,...`, with each value typed as `model` wants it."""
    place, key, text = _split("--grid", argument, "A,B,..., such as network.loss=0,0.2,0.4")
    values = _values(model, place, key, text)
    if len(set(map(spelled, values))) < len(values):
        raise InputError(f"{place}: a value is listed twice")
    return Grid(key, values)


def parse_draw(argument: str, model: type[Scenario] = Scenario) -> Draw:
    """Read `KEY=DISTRIBUTION`, in one of the forms of `_FORMS`."""
    place, key, text = _split("--draw", argument, "DISTRIBUTION, such as 'network.loss=uniform(0,0.4)'")
    call = _CALL.fullmatch(text)
    if not call or call[1] not in _FORMS:
        raise InputError(f"{place}: {quoted(text)} is no distribution. Write {'; '.join(_FORMS.values())}")
    kind = Distribution(call[1])
    if kind == Distribution.CHOICE:
        return Draw(key, Distribution.CHOICE, _values(model, place, key, call[2]))
    numbers = _numbers(place, call[2].split(","))
    if kind == Distribution.NORMAL:
        sound = len(numbers) in (2, 4) and numbers[1] > 0 and (len(numbers) == 2 or numbers[2] < numbers[3])
    else:
        sound = (
            len(numbers) == 2 and (-math.inf if kind == Distribution.UNIFORM else 0) < numbers[0] < numbers[1]
        )
    if not sound:
        raise InputError(f"{place}: write {_FORMS[kind]}, with LOW below HIGH and any SIGMA above 0")
    return Draw(key, kind, numbers, _takes_whole_numbers(model, key))


def parse_search(argument: str, model: type[Scenario] = Scenario) -> Grid:
    """Read `KEY=EASY..HARD` into the values that a search may try, from the easy end to the hard one."""
    place, key, text = _split("--search", argument, "EASY..HARD, such as network.loss=0..1")
    ends = _numbers(place, text.split("..")) if text.count("..") == 1 and "..." not in text else ()
    if len(set(ends)) != 2:
        raise InputError(f"{place}: write two different numbers as EASY..HARD, such as 0..0.8")
    steps = np.linspace(ends[0], ends[1], SEARCH_STEPS + 1).tolist()
    whole = _takes_whole_numbers(model, key)
    return Grid(key, tuple(dict.fromkeys(round(step) if whole else _rounded(step) for step in steps)))


def spelled(value: Any) -> str:
    """The text that `--set` reads as `value`."""
    plain = isinstance(value, str) and _WORD.fullmatch(value)
    return value if plain else json.dumps(value, ensure_ascii=False, default=str)


def _split(flag: str, argument: str, form: str) -> tuple[str, str, str]:
    place = argument_place(flag, argument)
    key, _, text = (part.strip() for part in argument.partition("="))
    if not key or not text:
        raise InputError(f"{place}: write KEY={form}")
    if key == "seed":
        raise InputError(f"{place}: every draw has its own seed already. Use --runs and --seed")
    return place, dotted(parse_keys(key)), text


def _values(model: type[Scenario], place: str, key: str, text: str) -> tuple[Any, ...]:
    """The items between commas that are outside brackets and quotes, each read as `--set` reads it."""
    items = [""]
    depth = 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    if not all(item.strip() for item in items):
        raise InputError(f"{place}: a value is empty. `null` clears a setting")
    try:
        return tuple(parse_override(model, f"{key}={item}").value for item in items)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _numbers(place: str, texts: list[str]) -> tuple[float, ...]:
    for text in texts:
        try:
            finite = abs(float(text)) < 1e100
        except ValueError:
            finite = False
        if not finite:
            raise InputError(f"{place}: {quoted(text.strip())} is not a usable number")
    return tuple(map(float, texts))


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _takes_whole_numbers(model: type[Scenario], key: str) -> bool:
    options = options_at(model, parse_keys(key))
    return accepts(options, int) and not accepts(options, float)
