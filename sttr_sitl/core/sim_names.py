"""The worlds that there are. The command line needs their names before it imports either."""

from sttr_sitl.core.errors import InputError

SIMS = ("builtin", "gazebo")


def known_sim(sim: str) -> str:
    if sim not in SIMS:
        raise InputError(f"--sim: {sim!r} is unknown. Choose from {', '.join(SIMS)}")
    return sim
