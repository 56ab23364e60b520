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
    other_libraries: tuple[str, ...]
    """The rest of those whose headers a Gazebo system includes, each with its major version."""

    @property
    def header_folders(self) -> tuple[str, ...]:
        """The folders under `include/gz` that a Gazebo system is compiled with."""
        return (
            f"sim{self.sim}",
            f"transport{self.transport}",
            f"sdformat{self.sdformat}",
            *self.other_libraries,
        )


RELEASES = (
    Release(
        name="Jetty",
        sim=10,
        transport=15,
        sdformat=16,
        transport_module="gz.transport",
        messages_module="gz.msgs",
        other_libraries=("common7", "math9", "msgs12", "plugin4", "utils4"),
    ),
    Release(
        name="Ionic",
        sim=9,
        transport=14,
        sdformat=15,
        transport_module="gz.transport14",
        messages_module="gz.msgs11",
        other_libraries=("common6", "math8", "msgs11", "plugin3", "utils3"),
    ),
    Release(
        name="Harmonic",
        sim=8,
        transport=13,
        sdformat=14,
        transport_module="gz.transport13",
        messages_module="gz.msgs10",
        other_libraries=("common5", "math7", "msgs10", "plugin2", "utils2"),
    ),
)
"""Newest first, which is the order of preference."""


def release_of(version: str) -> Release | None:
    """The release that a gz-sim version such as `10.1.0` belongs to."""
    return next((each for each in RELEASES if version.startswith(f"{each.sim}.")), None)
