"""One message's trip over one link."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Packet:
    sender: str
    receiver: str
    sent_t: float
    arrival_t: float | None
    """None if it was lost."""
    size_bytes: int
    rejected: bool = False
    """It arrived with a checksum that does not match."""
