"""How often `sttr-sitl check` agrees with a flight: python -m scripts.check_agreement

The first half of the scenarios were written to work and the second half to fail. The rules of the check
were developed on other scenarios. Flights are in the built-in world, with synthetic perception.

With `--sorties 40`, it compares them on so many made-up sorties instead.
"""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

import sttr_sitl
from scripts.varied_sorties import varied_sortie
from sttr_sitl.runner.run import fly

LEAST_AGREEMENT = 0.9
MOST_FALSE_ALARM_SHARE = 0.05
"""Of all the sorties, `check` may fail this share that fly well."""
CASES = {
    "two observers, slow target": "observers.count=2; target.speed_m_s=4",
    "five observers, ring radio": "observers.count=5; network.neighbours=2",
    "square, gimbal": "target.path=square; target.size_m=[24,24]; target.speed_m_s=4; camera.mount=gimbal",
    "random path": "target.path=random; target.speed_m_s=4; target.size_m=[30,30]",
    "16 m standoff": "pursuit.standoff_m=16",
    "narrow lens on a gimbal": "camera.fov_deg=50; camera.mount=gimbal",
    "quarter of packets lost": "network.loss=0.25",
    "40 kbit/s radio": "network.bandwidth_bit_s=40000",
    "hovering round a small path": "pursuit.controller=hover; target.size_m=[8,4]; target.speed_m_s=2",
    "steady wind": "faults=[{kind: wind, speed_m_s: 6}]; camera.mount=gimbal",
    "fence just clear": "safety.fence_m=28",
    "range-aware at 7 m/s": "estimator.name=range-aware; target.speed_m_s=7; target.size_m=[50,24]",
    "small image, far off": "camera.width=256; camera.height=192; pursuit.standoff_m=18",
    "45° fixed lens": "camera.fov_deg=45",
    "camera looks up": "camera.pitch_down_deg=-20",
    "observers slower than the target": "safety.max_speed_m_s=2.5; target.size_m=[90,30]",
    "path leaves the fence": "safety.fence_m=14; target.size_m=[100,20]",
    "3 kbit/s radio": "network.bandwidth_bit_s=3000",
    "12 m radio range": "network.range_m=12",
    "0.9 s latency": "network.latency_s=0.9",
    "standoff inside the gate": "pursuit.standoff_m=2.6; safety.separation_m=1.5; target.speed_m_s=3",
    "8° heading bias": "faults=[{kind: heading-bias, angle_deg: 8, observers: [obs0, obs1]}]",
    "bearings only, fast target": "estimator.name=stt; target.speed_m_s=7",
    "target flies through hoverers": "pursuit.controller=hover; target.size_m=[70,20]",
}


def compare_cases(cases: Mapping[str, str]) -> bool:
    print("| Scenario | `check` | Flight | Position RMSE, m: expected, flown |\n|---|---|---|---|")
    agreed = unworkable = 0
    for seed, (name, changes) in enumerate(cases.items(), start=100):
        overrides = ["perception.kind=synthetic", f"seed={seed}", *changes.split("; ")]
        scenario = sttr_sitl.load_scenario("figure-eight", overrides)
        forecast = sttr_sitl.check(scenario)
        with tempfile.TemporaryDirectory() as folder:
            summary = sttr_sitl.run(scenario, Path(folder), record=False)
        if summary.error:
            raise SystemExit(f"{name}: {summary.error}")
        agreed, unworkable = agreed + (forecast.workable == summary.passed), unworkable + (not summary.passed)
        said = ", ".join(finding.topic for finding in forecast.problems) or "workable"
        flown = ", ".join(gate.name for gate in summary.failed_gates) or "passed"
        errors = (each.metrics["position_rmse_m"] for each in (forecast, summary))
        figures = ", ".join("none" if error is None else f"{error:.2f}" for error in errors)
        print(f"| {name} | {said} | {flown} | {figures} |", flush=True)
    print(f"\n{agreed} of {len(cases)} agree. {unworkable} flights failed.")
    return agreed >= LEAST_AGREEMENT * len(cases)


def compare_sorties(seeds: range) -> bool:
    """Return whether `check` passed no sortie that met an obstacle, and failed few that flew well.

    A sortie meets an obstacle if any vehicle touches one, or an observer comes within 0.5 m of one. It flies
    well if it passes the gates of the shipped `sortie`.
    """
    print("| Seed | Kind | `check` | Flight |\n|---|---|---|---|")
    met = missed = flew_well = false_alarms = failed_otherwise = 0
    for seed in seeds:
        kind, scenario = varied_sortie(seed)
        forecast = sttr_sitl.check(scenario)
        with tempfile.TemporaryDirectory() as folder:
            summary = fly(scenario, "builtin", Path(folder), record=False, one_process=True)
        failed = {gate.metric for gate in summary.failed_gates}
        meets_obstacle = bool(failed & {"collisions", "min_obstacle_distance_m"})
        met += meets_obstacle
        missed += meets_obstacle and forecast.workable
        flew_well += summary.passed
        false_alarms += summary.passed and not forecast.workable
        failed_otherwise += forecast.workable and not (summary.passed or meets_obstacle)
        said = ", ".join(finding.topic for finding in forecast.problems) or "workable"
        flown = summary.error or ", ".join(gate.name for gate in summary.failed_gates) or "passed"
        print(f"| {seed} | {kind} | {said} | {flown} |", flush=True)
    print(
        f"\nOf {len(seeds)} sorties, {met} met an obstacle, and `check` passed {missed} of those.\n"
        f"{flew_well} flew well, and it failed {false_alarms} of those.\n"
        f"It passed {failed_otherwise} that failed another gate."
    )
    return missed == 0 and false_alarms <= MOST_FALSE_ALARM_SHARE * len(seeds)


def main(
    sorties: Annotated[int, typer.Option(help="Compare on so many sorties, in place of the 24 cases.")] = 0,
    first_seed: Annotated[int, typer.Option(help="The first sortie's seed.")] = 300,
) -> None:
    agrees = compare_sorties(range(first_seed, first_seed + sorties)) if sorties else compare_cases(CASES)
    raise typer.Exit(0 if agrees else 1)


if __name__ == "__main__":
    typer.run(main)
