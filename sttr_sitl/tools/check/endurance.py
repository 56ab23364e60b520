"""Does the battery last from take-off to the end of the pursuit, with enough left to get home?"""

import math

import numpy as np

from sttr_sitl.autonomy.pursuit.battery import HOME_SPARE_SHARE
from sttr_sitl.core.geometry.frames import UP
from sttr_sitl.core.stamped import Array
from sttr_sitl.sim.builtin.battery import POWER_EXPONENT
from sttr_sitl.sim.scene.airframe import GRAVITY
from sttr_sitl.sim.truth import true_airframes
from sttr_sitl.tools.check.course import PATH_SAMPLE_S, Course
from sttr_sitl.tools.finding import Finding, found

_JUDGED_MOMENTS = 8
"""The way home is planned from so many moments of the pursuit, since each plan takes milliseconds."""
_SPARE_SHARE = 0.15
"""A battery with less than this to spare gets a warning. Detours, wind and a longer search take as much."""


def battery(course: Course) -> list[Finding]:
    """One finding on whether an observer would leave early for its battery, if that drains."""
    scenario = course.scenario
    if (endurance_s := scenario.observers.endurance_s) is None:
        return []
    reserve = scenario.mission.battery_reserve
    needs_s = _hover_time_needed_s(course) / (1 - reserve)
    needed_s = max(needs_s)
    text = (
        f"The flight out, the pursuit and the flight home need an endurance of {needed_s:.0f} s, with the "
        f"reserve of {reserve:.0%}. The battery has {endurance_s:.0f} s."
    )
    if is_short := needed_s > endurance_s:
        moments_s = np.linspace(0, scenario.duration_s, _JUDGED_MOMENTS)
        leaves_s = np.interp(endurance_s, np.maximum.accumulate(needs_s), moments_s)
        text += f" The first observer would leave at about {leaves_s:.0f} s."
    ample_s = needed_s * (1 + _SPARE_SHARE)
    advice = f"Raise observers.endurance_s to {math.ceil(ample_s)}, or lower duration_s."
    problem = is_short and scenario.gates.min_observers_flying is not None
    return [found("battery", text, advice, problem=bool(problem), warning=ample_s > endurance_s)]


def _hover_time_needed_s(course: Course) -> Array:
    """Return the energy, as seconds of hovering, to fly to each judged moment and home from there."""
    scenario = course.scenario
    observers = range(scenario.observers.count)
    power = _mean_power(course)
    needs_s = []
    for row in np.linspace(0, len(course.path) - 1, _JUDGED_MOMENTS).astype(int):
        home_s = max(course.time_home_s(index, row) for index in observers)
        needs_s.append(
            course.pursuit_start_s + power * (row * PATH_SAMPLE_S + home_s * (1 + HOME_SPARE_SHARE))
        )
    return np.array(needs_s)


def _mean_power(course: Course) -> float:
    """Return an observer's mean power in the pursuit, as a multiple of that in a hover."""
    frame = true_airframes(course.scenario)["obs0"]
    places = course.places[:, 0]
    velocities = np.gradient(places, PATH_SAMPLE_S, axis=0)
    accelerations = np.gradient(velocities, PATH_SAMPLE_S, axis=0)
    thrusts = accelerations + GRAVITY * UP + frame.drag_n_s_m / frame.mass_kg * velocities
    return float(np.mean((np.linalg.norm(thrusts, axis=1) / GRAVITY) ** POWER_EXPONENT))
