"""The `radio` section of an onboard config or of the operator's, and the team's key."""

import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from sttr_sitl.config.section import Section, UserFile
from sttr_sitl.config.text import read_text
from sttr_sitl.core.errors import InputError
from sttr_sitl.drivers.radio.address import Address, is_loopback, parse_address

MOST_OBSERVERS = 6
"""The largest team."""
MOST_BIT_S = 1e12
"""Far beyond any radio."""
SERIAL_BITS_PER_BYTE = 10
"""On the wire to a serial radio, with a start bit and a stop bit."""
_TELEMETRY_RADIO_BIT_S = 40_000.0
"""About what a 57,600 baud telemetry radio carries for a whole team."""
_SHORTEST_KEY = 16
"""In characters. A shorter key could be found by trying."""
_LONGEST_KEY = 1000
"""In characters. A longer file is not a key."""


def _checked_address(text: str) -> str:
    if parse_address(text) is None:
        raise ValueError("should be an IPv4 address and a port, such as 192.168.1.21:25000")
    return text


def _checked_host(text: str) -> str:
    if ":" in text or parse_address(text, 1) is None:
        raise ValueError("should be an IPv4 address, such as 192.168.1.20 or 0.0.0.0")
    return text.strip()


def _checked_name(text: str) -> str:
    if not re.fullmatch("[A-Za-z][A-Za-z0-9_-]{0,31}", text):
        raise ValueError(
            "a name is part of topics, so it is a Latin letter and up to 31 more, digits, - or _"
        )
    return text


ObserverName = Annotated[str, Field(json_schema_extra={"maxLength": 32}), AfterValidator(_checked_name)]
PeerAddress = Annotated[str, Field(max_length=100), AfterValidator(_checked_address)]
Baud = Annotated[int, Field(ge=1200, le=4_000_000)]
ChannelBitRate = Annotated[float, Field(ge=1, le=MOST_BIT_S)]
SendRate = Annotated[float, Field(ge=0.1, le=1000)]
_Host = Annotated[str, Field(max_length=100), AfterValidator(_checked_host)]


class RadioSettings(Section):
    """The link to the team: UDP, or a serial radio."""

    port: int = Field(default=25000, ge=1, lt=2**16)
    """The UDP port that this computer listens on."""
    address: _Host = "127.0.0.1"
    """The address that it listens on."""
    peers: dict[ObserverName, PeerAddress | None] = Field(min_length=1, max_length=MOST_OBSERVERS)
    """Each other observer's name and `ADDRESS:PORT`. With `serial`, the names alone: `{bravo, charlie}`."""
    key_file: UserFile | None = None
    """A file with the team's secret, of 16 to 1000 characters. Needed off loopback."""
    wait_s: float = Field(default=0.0, ge=0, le=1)
    """How long it listens after sending, before it updates. Its setpoint is that much later."""
    serial: UserFile | None = None
    """A serial radio in place of UDP, such as `/dev/ttyUSB0`. Each of the team's must hear all the others."""
    baud: Baud = 57600
    """The serial port's speed."""
    channel_bit_s: ChannelBitRate | None = None
    """What the radio carries for the whole team. Default: no limit, or with `serial`, at most 40,000."""
    send_hz: SendRate | None = None
    """Messages a second. Default: one for each frame, or as many as fit the channel."""
    compact: bool | None = None
    """Whether to send compact messages. Default: only if full ones do not fit the channel."""

    @property
    def destinations(self) -> list[Address]:
        """Each peer's UDP address, once."""
        addresses = (parse_address(text) for text in self.peers.values() if text is not None)
        return list(dict.fromkeys(filter(None, addresses)))

    @property
    def capacity_bit_s(self) -> float | None:
        """What the channel carries for the whole team, or None if it has no limit."""
        if self.serial is None:
            return self.channel_bit_s
        return min(self.channel_bit_s or _TELEMETRY_RADIO_BIT_S, 8 * self.baud / SERIAL_BITS_PER_BYTE)

    @model_validator(mode="after")
    def _reachable_and_secured(self) -> Self:
        for name, address in self.peers.items():
            if address is None and self.serial is None:
                raise ValueError(f"peers: give {name}'s ADDRESS:PORT, or a serial radio in `serial`")
            if address is not None and self.serial is not None:
                raise ValueError(f"peers: a serial radio has no addresses, so leave {name}'s out")
        if is_loopback(self.address) and not all(is_loopback(host) for host, _ in self.destinations):
            raise ValueError("address: a teammate is on another computer, so give this one's address too")
        if (self.serial is not None or not is_loopback(self.address)) and self.key_file is None:
            raise ValueError("key_file: a radio that is not on loopback needs the team's key")
        return self


def read_key(path: Path | None) -> bytes:
    """Return the team's key, less any space round it. With no file it is empty, and only damage shows."""
    if path is None:
        return b""
    key = read_text(path, 4 * _LONGEST_KEY).strip()
    if not _SHORTEST_KEY <= len(key) <= _LONGEST_KEY:
        raise InputError(
            f"{path}: a key has {_SHORTEST_KEY} to {_LONGEST_KEY} characters. Try `openssl rand -hex 32`"
        )
    return key.encode()
