"""Marks where each datagram begins and ends in a stream of bytes, as SLIP does (RFC 1055).

One byte value stands between datagrams and never inside one. So noise costs the datagram that it falls in,
or the two whose boundary it hits, and the next is read whole. The envelope's tag shows the damage.
"""

from sttr_sitl.drivers.radio.envelope import MAX_BYTES

FRAMING_BYTES = 4
"""What framing usually adds to a datagram: a mark at each end, and an escape for one byte in 128."""
_END = b"\xc0"
_ESCAPE = b"\xdb"
_ESCAPED_END = b"\xdb\xdc"
_ESCAPED_ESCAPE = b"\xdb\xdd"
_LONGEST_FRAME_BYTES = 2 * MAX_BYTES
"""That of the longest datagram, if every byte of it is escaped."""


def frame(datagram: bytes) -> bytes:
    """Return the bytes that carry a datagram. The mark in front ends any noise that came before it."""
    return _END + datagram.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class Deframer:
    """Finds the datagrams in a stream that arrives in pieces of any size."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes]:
        """Return the datagrams that `data` completes, the damaged ones too."""
        *frames, unfinished = (self._unfinished + data).split(_END)
        self._unfinished = unfinished[: _LONGEST_FRAME_BYTES + 1]
        return [each.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE) for each in frames if each]
