"""An operator's orders, as an observer takes them once they have been received and authenticated."""

from dataclasses import dataclass
from enum import StrEnum

from sttr_sitl.core.stamped import Array

OPERATOR_HOLD = "the operator ordered it to hold"
"""The reason that is recorded with the state `hold` under such an order."""


class OrderKind(StrEnum):
    """What an operator can ask of a flying observer. None changes the standoff or a safety limit."""

    HOLD = "hold"
    """Stay where it is, even on the way home. It still gives way, and still leaves on a low battery."""
    RESUME = "resume"
    """End a hold, and go on with what it was doing."""
    CUE = "cue"
    """Look for the target at a new place. This ends a hold too."""
    RETURN = "return"
    """Fly home and land on its pad, whatever `mission.end` says. This ends a hold, and is final."""
    LAND = "land"
    """Land on the nearest clear spot. This is final."""


@dataclass(frozen=True)
class Order:
    """One order to one observer."""

    kind: OrderKind
    cue: Array | None = None
    """With `OrderKind.CUE`, roughly where the target is now, (3,) in m."""


@dataclass
class StandingOrders:
    """What the orders so far ask of an observer."""

    hold: bool = False
    go_home: bool = False
    land: bool = False

    def take(self, kind: OrderKind) -> None:
        """Add an order to those that stand."""
        self.hold = kind == OrderKind.HOLD
        self.go_home |= kind == OrderKind.RETURN
        self.land |= kind == OrderKind.LAND
