"""The former place of `FaultSchedule`, which is now in `active_faults`."""

from sttr_sitl.sim.active_faults import FaultSchedule

__all__ = ["FaultSchedule"]
