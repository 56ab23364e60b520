"""The releases of Gazebo that can be flown, and what differs between them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Release:
    """One named release, with the major versions of its libraries."""

    name: str
    sim: int
    transport: int
    sdformat: int
    transport_module: str
    messages_module: str


RELEASES = (
    Release("Jetty", 10, 15, 16, "gz.transport", "gz.msgs"),
    Release("Ionic", 9, 14, 15, "gz.transport14", "gz.msgs11"),
    Release("Harmonic", 8, 13, 14, "gz.transport13", "gz.msgs10"),
)
"""Newest first, which is the order of preference."""


def release_of(version: str) -> Release | None:
    """The release that a gz-sim version such as `10.1.0` belongs to."""
    return next((each for each in RELEASES if version.startswith(f"{each.sim}.")), None)
