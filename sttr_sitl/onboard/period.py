"""The recorded period's earlier import path."""

from sttr_sitl.onboard.log import Health, Period

__all__ = ["Health", "Period"]
