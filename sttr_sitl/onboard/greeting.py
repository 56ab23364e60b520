"""Teammates tell each other their versions and settings, and say where those differ.

A greeting is compressed JSON. It usually holds only a checksum of the settings. The settings themselves are
added while a member that has seen the checksums differ asks for them.
"""

import json
import math
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from importlib.metadata import version
from itertools import combinations
from typing import Annotated

import msgspec

from sttr_sitl.autonomy.perception.networks import weight_versions
from sttr_sitl.config.settings import flatten
from sttr_sitl.config.text import printable
from sttr_sitl.drivers.radio.settings import MOST_OBSERVERS
from sttr_sitl.drivers.radio.team_radio import Service, TeamRadio
from sttr_sitl.onboard.settings import CompanionSettings

OPERATOR_NAME = "the operator"
"""How the operator greets. No observer can have a name with a space in it."""
_PERIOD_S = 5.0
"""Between greetings. They never end, since a teammate may start later."""
_LEAST_GAP_S = 1.0
"""An answer comes no sooner than this after the last greeting, so that answers cannot fill the radio."""
_MOST_MEMBERS = 3 * MOST_OBSERVERS
"""How many names are remembered. Those of a team that is set up wrongly need not be the ones expected."""
_MOST_BYTES = 20_000
"""Of a greeting's JSON. The settings take a tenth of this."""
_LONGEST_VALUE = 60
"""A longer value, such as a list of keep-out volumes, is sent as its checksum."""
_MOST_LISTED = 8
"""How many differing keys are named for a pair of members."""
_AGREED = (
    "origin",
    "cue_m",
    "camera.rate_hz",
    "perception.target_size_m",
    "self_calibration.",
    "estimator.",
    "pursuit.",
    "mission.",
    "safety.",
    "radio.channel_bit_s",
    "radio.send_hz",
    "radio.compact",
    "operator.when_lost",
    "operator.lost_after_s",
)
"""How the keys begin that teammates should agree on. The rest are about each one's own hardware."""
_Text = Annotated[str, msgspec.Meta(max_length=200)]


@dataclass(frozen=True)
class Greeting:
    """What one member says of itself."""

    name: _Text
    version: _Text
    checksum: int | None = None
    """That of its agreed settings. The operator has none."""
    asks: bool = False
    """Whether it wants to hear everyone's settings."""
    settings: Mapping[_Text, _Text] | None = None
    """The agreed settings, as text by their dotted keys."""


def greeting_of(settings: CompanionSettings) -> Greeting:
    """Return an observer's greeting, with its settings in it."""
    agreed = {key: value for key, value in flatten(settings).items() if key.startswith(_AGREED)}
    agreed["the team"] = settings.team
    agreed |= {role: name.split()[-1] for role, name in weight_versions(settings.perception).items()}
    texts = {key[:_LONGEST_VALUE]: _short(value) for key, value in sorted(agreed.items())}
    return Greeting(
        settings.name, version("sttr-sitl"), zlib.crc32(json.dumps(texts).encode()), settings=texts
    )


def encode_greeting(greeting: Greeting) -> bytes:
    return zlib.compress(msgspec.json.encode(greeting), wbits=-zlib.MAX_WBITS)


def decode_greeting(payload: bytes) -> Greeting | None:
    """Return the greeting in `payload`, or None if it is not one, or would unpack to a great size."""
    try:
        text = zlib.decompressobj(wbits=-zlib.MAX_WBITS).decompress(payload, _MOST_BYTES)
        return msgspec.json.decode(text, type=Greeting)
    except (zlib.error, msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


class Greeter:
    """Greets the team now and then, and compares the greetings that come. Call `update` over and over."""

    def __init__(
        self, radio: TeamRadio, own: Greeting, host_time: Callable[[], float] = time.monotonic
    ) -> None:
        self.differences: list[str] = []
        """A sentence for each way in which two members differ."""
        self._radio = radio
        self._own = own
        self._host_time = host_time
        self._others: dict[str, Greeting] = {}
        self._greeted_at = -math.inf
        self._owes_greeting = False
        self._owes_settings = False

    @property
    def compared(self) -> set[str]:
        """The members whose greetings have come, and with their settings if those differ."""
        return {name for name, other in self._others.items() if not self._lacks_settings_of(other)}

    def update(self) -> list[str]:
        """Hear the greetings that have come, send its own if that is due, and return any new differences."""
        heard = [decode_greeting(notice.payload) for notice in self._radio.notices(Service.GREETING)]
        for greeting in filter(None, heard):
            self._hear(greeting)
        since_s = self._host_time() - self._greeted_at
        if since_s >= (_LEAST_GAP_S if self._owes_greeting else _PERIOD_S):
            self._greet()
        if not heard:
            return []
        before = self.differences
        self.differences = [printable(each) for each in self._compare()]
        return [each for each in self.differences if each not in before]

    def _hear(self, greeting: Greeting) -> None:
        known = self._others.get(greeting.name)
        if known is None and len(self._others) >= _MOST_MEMBERS:
            return
        if known is not None and known.checksum == greeting.checksum:
            greeting = replace(greeting, settings=greeting.settings or known.settings)
        else:
            self._owes_greeting = True
        if greeting.asks and self._own.settings is not None:
            self._owes_greeting = True
            self._owes_settings = True
        self._others[greeting.name] = greeting

    def _greet(self) -> None:
        greeting = replace(
            self._own,
            asks=any(map(self._lacks_settings_of, self._others.values())),
            settings=self._own.settings if self._owes_settings else None,
        )
        self._radio.notify(Service.GREETING, encode_greeting(greeting), answering=())
        self._greeted_at = self._host_time()
        self._owes_greeting = False
        self._owes_settings = False

    def _lacks_settings_of(self, other: Greeting) -> bool:
        """Return whether the team's checksums differ, and this member's settings are not known."""
        checksums = {each.checksum for each in (self._own, *self._others.values())} - {None}
        if other.checksum in (None, self._own.checksum):
            return False
        return len(checksums) > 1 and other.settings is None

    def _compare(self) -> Iterator[str]:
        """Yield the differences from this member. The operator compares the vehicles with each other."""
        own = self._own
        others = [self._others[name] for name in sorted(self._others)]
        for other in others:
            if other.name == own.name:
                yield f"another computer is also called {own.name}"
            if other.version != own.version:
                yield f"{other.name} runs version {other.version}, and {own.name} runs {own.version}"
        pairs = combinations(others, 2) if own.checksum is None else ((own, other) for other in others)
        for first, second in pairs:
            if first.settings and second.settings and first.checksum != second.checksum:
                yield _difference(first.name, first.settings, second.name, second.settings)


def _difference(name: str, settings: Mapping[str, str], other: str, theirs: Mapping[str, str]) -> str:
    keys = [key for key in sorted({*settings, *theirs}) if settings.get(key) != theirs.get(key)]
    listed = [
        f"{key} is {settings.get(key, 'absent')} and {theirs.get(key, 'absent')}"
        for key in keys[:_MOST_LISTED]
    ]
    more = [f"and {len(keys) - _MOST_LISTED} more"] if len(keys) > _MOST_LISTED else []
    return f"the settings of {name} and {other} differ: {'; '.join(listed + more)}"


def _short(value: object) -> str:
    text = json.dumps(value)
    return text if len(text) <= _LONGEST_VALUE else f"(checksum {zlib.crc32(text.encode()):08x})"
