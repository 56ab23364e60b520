"""The lines that an operator types, or that a script holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from sttr_sitl.autonomy.messages import Vector
from sttr_sitl.autonomy.pursuit.mission import MissionState
from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.onboard.operator_messages import Command
from sttr_sitl.tools.ground.settings import EVERYONE
from sttr_sitl.tools.ground.station import LANDED, READY

USAGE = "start|hold|resume|return|land all|NAME...   cue EAST NORTH UP all|NAME...   quit"
_LONGEST_S = 14_400.0
"""The longest wait, which is the longest pursuit of a scenario."""
_DEFAULT_WAIT_S = 300.0
"""Enough for a GPS fix, or for a flight across the widest fence."""
_FURTHEST_M = 100_000.0
"""Of a cue. Each vehicle's fence then sets the real limit."""


@dataclass(frozen=True)
class Give:
    """Send an order."""

    command: Command
    vehicles: tuple[str, ...]
    cue: Vector | None = None


@dataclass(frozen=True)
class Wait:
    """Wait until the vehicles are all in a state, for at most `limit_s`. With no state, wait that long."""

    state: str | None
    limit_s: float
    vehicles: tuple[str, ...] = ()


@dataclass(frozen=True)
class Quit:
    """End the program."""


def parse_line(line: str, team: Sequence[str]) -> Give | Wait | Quit | None:
    """Return what a line asks for, or None if it is empty or a comment. Raises InputError.

    Letter case does not matter, so that Caps Lock cannot hold up an order to land.
    """
    match line.partition("#")[0].lower().split():
        case []:
            return None
        case ["quit"]:
            return Quit()
        case ["sleep", seconds]:
            return Wait(None, _number(seconds, 0, _LONGEST_S))
        case ["wait", state, *names]:
            states = (READY, *MissionState, LANDED)
            if state not in states:
                raise InputError(f"wait: {quoted(state)} is not one of {', '.join(states)}")
            has_limit = bool(names) and not names[-1][0].isalpha()
            limit_s = _number(names.pop(), 0, _LONGEST_S) if has_limit else _DEFAULT_WAIT_S
            return Wait(state, limit_s, _vehicles(names, team))
        case ["cue", east, north, up, *names]:
            x, y, z = (_number(each, -_FURTHEST_M, _FURTHEST_M) for each in (east, north, up))
            return Give(Command.CUE, _vehicles(names, team), (x, y, z))
        case [word, *names] if word in set(Command) - {Command.CUE}:
            return Give(Command(word), _vehicles(names, team))
    raise InputError(f"{quoted(line.strip())} is no command. They are: {USAGE}")


def _vehicles(names: Sequence[str], team: Sequence[str]) -> tuple[str, ...]:
    """Return those that are named. Naming nobody is refused, so that a slip does not order the whole team."""
    choices = f"`{EVERYONE}`, or some of {', '.join(team)}"
    if not names:
        raise InputError(f"say whom you mean: {choices}")
    for name in names:
        if name != EVERYONE and name not in map(str.lower, team):
            raise InputError(f"there is no vehicle {quoted(name)}. Name {choices}")
    return tuple(name for name in team if name.lower() in names or EVERYONE in names)


def _number(text: str, least: float, most: float) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not least <= number <= most:
        raise InputError(f"{quoted(text)} should be a number from {least:g} to {most:g}")
    return number
