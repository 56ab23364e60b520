"""The former place of these names, which are now in `sim.radio.medium`."""

from sttr_sitl.sim.radio.medium import Packet

__all__ = ["Packet"]
