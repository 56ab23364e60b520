"""The time that an observer's planning takes in each step, among obstacles and in an empty field.

Three point masses follow a target that they are told the place of, along random routes. A step is one call of
`Pilot.fly`: the planner, the way round, the controller, the yaw and the safety filter. Times are the thread's
CPU time, so other work on the machine counts for little.
"""

import math
import time

import numpy as np
import typer

from scripts.random_sites import draw_sortie
from sttr_sitl.autonomy.pursuit.controllers import place_azimuth, place_offset
from sttr_sitl.autonomy.pursuit.own_state import OwnState
from sttr_sitl.autonomy.pursuit.pilot import Pilot
from sttr_sitl.core.stamped import Estimate, Odometry, Teammate
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.paths import target_path

_PERIOD_S = 0.1
"""The default camera's period."""
_LAG_S = 0.5
"""The time constant with which a point mass follows its setpoint, about that of PX4's velocity loop."""


def step_times_ms(seed: int, obstacles: int, duration_s: float) -> list[float]:
    """Return the time of every observer's every step in one flight."""
    settings = draw_sortie(
        np.random.default_rng(seed), observers=3, duration_s=duration_s, obstacles=obstacles
    )
    scenario = load_scenario("figure-eight-gps", settings | {"seed": seed, "mission.fly_out": False})
    path = target_path(scenario.target, seed)
    config = onboard_config(scenario, cue=path.state(0.0)[0])
    airspace = config.settings.airspace()
    pilots = {name: Pilot(name, config) for name in config.team}
    team = {}
    for index, name in enumerate(config.team):
        place = config.cue + place_offset(place_azimuth(index, len(config.team)), scenario.pursuit)
        team[name] = Teammate(0.0, airspace.moved_inside(place), np.zeros(3))
    times_ms = []
    for t in np.arange(0, duration_s, _PERIOD_S).tolist():
        estimate = Estimate(t, *path.state(t)[:2])
        for name, pilot in pilots.items():
            body = team[name]
            own = OwnState(
                odometry=Odometry(t, body.position, body.velocity, np.eye(3)),
                correction=np.zeros(3),
                azimuth_error=0.0,
                measurement=None,
                range_m=math.inf,
                teammates_seen=(),
                land=False,
                camera_on=True,
                hold=None if t else "it starts in the air",
            )
            others = {other: each for other, each in team.items() if other != name}
            began = time.thread_time()
            decision = pilot.fly(t, own, estimate=estimate, teammates=others, teammate_bearings=())
            times_ms.append(1000 * (time.thread_time() - began))
            assert decision.setpoint is not None, "nobody is told to land"
            velocity = body.velocity + (decision.setpoint.velocity - body.velocity) * _PERIOD_S / _LAG_S
            team[name] = Teammate(t, body.position + velocity * _PERIOD_S, velocity)
    return times_ms


def main(flights: int = 5, first_seed: int = 0, duration_s: float = 60.0) -> None:
    """Print the times of a step with no obstacles, with ten and with a hundred."""
    print("| Obstacles | Steps | Mean, ms | 99th percentile, ms | Longest, ms |\n|---|---|---|---|---|")
    for obstacles in (0, 10, 100):
        seeds = range(first_seed, first_seed + flights)
        times_ms = np.concatenate([step_times_ms(seed, obstacles, duration_s) for seed in seeds])
        figures = (times_ms.mean(), np.percentile(times_ms, 99), times_ms.max())
        print(f"| {obstacles} | {len(times_ms)} |", *(f"{each:.2f} |" for each in figures), flush=True)


if __name__ == "__main__":
    typer.run(main)
