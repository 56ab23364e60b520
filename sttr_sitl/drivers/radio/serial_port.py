"""A serial port that carries the team's datagrams, through a radio that all the others hear."""

import contextlib
import errno
import logging
import os
import select
import termios
import threading
import time
from pathlib import Path

import serial

from sttr_sitl.core.errors import InputError
from sttr_sitl.drivers.radio.envelope import MAX_BYTES
from sttr_sitl.drivers.radio.framing import Deframer, frame
from sttr_sitl.drivers.radio.settings import SERIAL_BITS_PER_BYTE

_LONGEST_BACKLOG_S = 0.25
"""A datagram that would wait longer to leave is dropped. The next one will be of more use."""
_log = logging.getLogger(__name__)


class SerialPort:
    """Sends and receives framed datagrams. If the device goes, as with a loose plug, it is opened again."""

    def __init__(self, device: Path, baud: int) -> None:
        self._device = device
        self._most_waiting_bytes = _LONGEST_BACKLOG_S * baud / SERIAL_BITS_PER_BYTE
        self._deframer = Deframer()
        self._lock = threading.Lock()
        """Keeps a send from meeting a port that is being closed."""
        try:
            self._serial = serial.Serial(str(device), baud, timeout=0, exclusive=True)
        except (OSError, ValueError, termios.error) as error:
            raise InputError(f"radio.serial: cannot open {device}: {_cause(error)}") from error

    def send(self, datagram: bytes) -> None:
        """Send a datagram to everyone, without waiting. One that the port has no room for is lost."""
        with self._lock, contextlib.suppress(OSError):
            if self._serial.is_open and self._serial.out_waiting <= self._most_waiting_bytes:
                os.write(self._serial.fileno(), frame(datagram))  # pyserial's own write can spin or wait

    def receive(self, limit_s: float) -> list[bytes]:
        """Return the datagrams that are completed by the next bytes, waiting up to `limit_s` for those."""
        try:
            if not self._serial.is_open:
                with self._lock:
                    self._serial.open()
            select.select([self._serial], [], [], limit_s)
            return self._deframer.feed(self._serial.read(MAX_BYTES))
        except (OSError, termios.error) as error:
            if self._serial.is_open:
                _log.warning("warning: the radio at %s has failed: %s", self._device, _cause(error))
            self.close()
            time.sleep(limit_s)
            return []

    def close(self) -> None:
        with self._lock, contextlib.suppress(OSError):
            self._serial.close()


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == errno.EWOULDBLOCK:
        return "another program has it open"
    return os.strerror(number) if number else str(error)
