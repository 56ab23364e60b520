"""The names of the simulators. The command line needs their names before it imports either."""

from sttr_sitl.core.errors import InputError

SIMS = ("builtin", "gazebo")


def known_sim(sim: str) -> str:
    """Return the name as it is, or raise InputError if it is not a simulator's."""
    if sim not in SIMS:
        raise InputError(f"--sim: {sim!r} is unknown. Choose from {', '.join(SIMS)}")
    return sim
