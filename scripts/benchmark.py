"""Speed and memory, each beside its baseline from the same run. Give it an otherwise idle machine."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from datetime import datetime, timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, NamedTuple
from unittest.mock import patch

import numpy as np
import typer

import scripts.training  # noqa: F401  keeps the libraries off the network
from scripts.benchmark_estimators import FLIGHT, configured, step_ms
from scripts.timed_runs import RELEASE, Run, checked_out_release, run
from sttr_sitl.autonomy.perception.flow import STOCK_RAFT_SIDE
from sttr_sitl.autonomy.perception.networks import load_networks
from sttr_sitl.autonomy.perception.pipeline import Perception
from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.core.stamped import Setpoint
from sttr_sitl.runner.layout import make_layout
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.runner.run import find_world, fly
from sttr_sitl.runner.simulation import ready_vehicles
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.builtin.renderer import Renderer
from sttr_sitl.tools.estimate.point_mass import pursuit_draws

_SHORT = "duration_s=10"
_WINDOW_PX = 96
"""The side of the detector's wide window."""
_GPS_RELEASE = "55c198c"
"""The release that flights with ordinary sensors are held against."""
_GPS_FLIGHTS = {
    "120 s with synthetic perception": ("duration_s=120", "perception.kind=synthetic"),
    "60 s from pixels": ("duration_s=60",),
    "10 s at 720p and 30 Hz": (
        "duration_s=10",
        "camera.width=1280",
        "camera.height=720",
        "camera.rate_hz=30",
    ),
}


class Options(NamedTuple):
    turns: int
    duration_s: float
    release: Path | None


def _seconds(task: Callable[[], object], repeats: int) -> float:
    """The median time of one call, after one to warm up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def _by_turns(turns: int, **runs: Callable[[], Run]) -> dict[str, np.ndarray]:
    """Fly each in turn, so that a host whose speed drifts treats all alike. Gives each one's wall times."""
    flown: dict[str, list[Run]] = {name: [] for name in runs}
    for _ in range(turns):
        for name, fly_it in runs.items():
            flown[name].append(fly_it())
            print(f"{name}: {flown[name][-1]}")
    return {name: np.array([one.command_s for one in each]) for name, each in flown.items()}


def _ratio(ratios: np.ndarray) -> str:
    spread = f" ({ratios.min():.2f} to {ratios.max():.2f})" if len(ratios) > 1 else ""
    return f"{np.median(ratios):.2f}{spread}"


def release(options: Options) -> None:
    with checked_out_release() as old:
        run("duration_s=1", code=old)  # compiles the libraries and the shaders, for both
        seconds = _by_turns(
            options.turns,
            release=lambda: run(code=old),
            default=run,
            gps=lambda: run(flags=["figure-eight-gps"]),
        )
    print(f"the default run over {RELEASE}'s: {_ratio(seconds['default'] / seconds['release'])}")
    print(f"figure-eight-gps over the default: {_ratio(seconds['gps'] / seconds['default'])}")


def gazebo_release(options: Options) -> None:
    with nullcontext(options.release.absolute()) if options.release else checked_out_release() as old:
        seconds = _by_turns(1, release=lambda: run(sim="gazebo", code=old), now=lambda: run(sim="gazebo"))
    print(f"a whole Gazebo test over {RELEASE}'s: {_ratio(seconds['now'] / seconds['release'])}")


@contextmanager
def _bare_rendering(scenario: Scenario) -> Iterator[Callable[[], float]]:
    """Gives a function that times drawing the team's pictures alone, as a multiple of real time."""
    layout = make_layout(scenario, onboard_config(scenario), Path())
    with closing(
        Renderer(layout.scenery, [pad.visuals() for pad in layout.pads], layout.pinhole)
    ) as renderer:
        eye, view = np.array([0.0, 0.0, 12.0]), scenario.camera.body_from_camera()
        renderer.place(eye + np.array([[0, 0, 0], [10, 0, -2], [15, 8, 0], [15, -8, 0]]), np.eye(4)[[0] * 4])
        yield (
            lambda: (
                layout.period_s / scenario.observers.count / _seconds(lambda: renderer.render(eye, view), 150)
            )
        )


def light(options: Options) -> None:
    ratios = []
    with _bare_rendering(load_scenario()) as rendering:
        for _ in range(options.turns):
            before, flown, after = rendering(), run(flags=["--light"]), rendering()
            ratios.append(2 * flown.speed / (before + after))
            print(f"light recording: {flown}; rendering alone {before:.2f}× before and {after:.2f}× after")
    print(f"its speed over that of rendering whole frames alone: {_ratio(np.array(ratios))}")


def gps(options: Options) -> None:
    """Three kinds of flight with ordinary sensors, each by turns with an earlier release."""
    flags = ["figure-eight-gps", "--light"]
    with checked_out_release(_GPS_RELEASE) as old:
        run("duration_s=1", code=old)  # compiles the libraries and the shaders, for both
        for name, overrides in _GPS_FLIGHTS.items():
            pairs = [
                (run(*overrides, flags=flags), run(*overrides, flags=flags, code=old))
                for _ in range(options.turns)
            ]
            wall = _ratio(np.array([now.command_s / then.command_s for now, then in pairs]))
            cpu = _ratio(np.array([now.cpu_s / then.cpu_s for now, then in pairs]))
            print(f"{name}: {pairs[-1][0]}; over {_GPS_RELEASE}'s, time {wall} and CPU time {cpu}")
            scenario = load_scenario("figure-eight-gps", overrides)
            if scenario.perception.kind == "vision":
                with _bare_rendering(scenario) as rendering:
                    shares = np.array([now.speed for now, _ in pairs]) / rendering()
                print(f"  its speed over that of rendering whole frames alone: {_ratio(shares)}")


def memory(options: Options) -> None:
    short, long = (f"duration_s={times * options.duration_s:g}" for times in (1, 10))
    two, six = (run(short, f"observers.count={count}") for count in (2, 6))
    print(f"2 observers, {short}: {two}\n6 observers, {short}: {six}")
    print(f"six over two: the pursuit {two.speed / six.speed:.2f}, whole {six.command_s / two.command_s:.2f}")
    longer = run(long, "observers.count=2")
    print(f"2 observers, {long}: {longer}; {longer.peak_mb / two.peak_mb:.2f} times the memory")


def builtin(_: Options) -> None:
    print(f"with synthetic perception: {run('perception.kind=synthetic')}")
    help_s = _seconds(
        lambda: subprocess.run([sys.executable, "-m", "sttr_sitl", "--help"], capture_output=True), 5
    )
    print(f"--help: {help_s:.2f} s")


def perception(_: Options) -> None:
    spent, process = [], Perception.process

    def timed(self, sensors, *rest):
        start = time.thread_time()
        percept = process(self, sensors, *rest)
        spent.extend([time.thread_time() - start] if sensors.frame else [])
        return percept

    with patch.object(Perception, "process", timed), tempfile.TemporaryDirectory() as out:
        fly(load_scenario(), "builtin", Path(out), record=False)
    print(f"perception: {np.mean(spent) * 1e3:.2f} ms a frame on one thread, searches included")


def networks(_: Options) -> None:
    """A detector and a flow network, on one thread: what the windows save, and then what ours save."""
    if find_spec("torch") is None:
        raise SimulatorError("the stock networks need the torch extra")
    import torch
    from torchvision.models.optical_flow import raft_small
    from ultralytics.nn.tasks import DetectionModel

    torch.set_num_threads(1)
    yolo, raft = DetectionModel("yolo11n.yaml", verbose=False).eval().fuse(verbose=False), raft_small().eval()

    def stock(searched: tuple[int, int], followed: tuple[int, int]) -> float:
        image, pair = torch.rand(1, 3, *searched), torch.rand(2, 1, 3, *followed)
        with torch.inference_mode():
            return _seconds(lambda: (yolo(image), raft(*pair, num_flow_updates=12)), 3)

    whole, windows = stock((480, 640), (480, 640)), stock((_WINDOW_PX,) * 2, (STOCK_RAFT_SIDE,) * 2)
    shipped = load_networks(load_scenario().perception)
    window, near = (np.zeros((side, side, 3), np.uint8) for side in (_WINDOW_PX, shipped.raft.side))
    ours = _seconds(
        lambda: (shipped.detector.window_detector.detect(window), shipped.raft.shift(near, near)), 30
    )
    print(f"YOLO11n and RAFT small in torch, on the whole frame: {whole * 1e3:.0f} ms")
    print(
        f"the same on windows of {_WINDOW_PX} and {STOCK_RAFT_SIDE} px, RAFT's smallest: "
        f"{windows * 1e3:.0f} ms; the windows give {whole / windows:.0f} times"
    )
    print(
        f"ours in ONNX Runtime, on windows of {_WINDOW_PX} and {shipped.raft.side} px: "
        f"{ours * 1e3:.1f} ms; the networks give {windows / ours:.0f} times"
    )


def estimators(_: Options) -> None:
    from stonesoup.models.measurement.nonlinear import CartesianToElevationBearing
    from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.types.array import StateVector
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import ExtendedKalmanUpdater

    log, epoch = pursuit_draws(1, 0).log(), datetime(2000, 1, 1)
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(10.0)] * 3))
    state, updater = GaussianState([0, 0, 0, 0, 10, 0], np.eye(6) * 100, epoch), ExtendedKalmanUpdater()
    start = time.process_time()
    for each in log.measurements:
        now, (x, y, z) = epoch + timedelta(seconds=each.t), each.bearing
        model = CartesianToElevationBearing(
            6, (0, 2, 4), np.eye(2) * 3e-4, translation_offset=StateVector(each.position)
        )
        seen = Detection([np.arcsin(z), np.arctan2(y, x)], timestamp=now, measurement_model=model)
        state = updater.update(SingleHypothesis(predictor.predict(state, now), seen))
    theirs_ms = (time.process_time() - start) / len({each.t for each in log.measurements}) * 1e3
    print(f"Stone Soup's extended Kalman filter, three bearings and no rates: {theirs_ms:.2f} ms a step")
    for name in ("stt-r", "range-aware"):
        ours_ms = step_ms(log, configured(name, *FLIGHT))
        print(f"{name}, with rates and its radio: {ours_ms:.2f} ms; ratio {theirs_ms / ours_ms:.1f}")


def gazebo(_: Options) -> None:
    scenario = load_scenario()
    with tempfile.TemporaryDirectory() as logs, ExitStack() as stack:
        layout = make_layout(scenario, onboard_config(scenario), Path(logs))
        world = stack.enter_context(closing(find_world("gazebo", None, gui=False)(layout)))
        vehicles = ready_vehicles(stack, world, layout, watchdog_s=10)
        for step in range(170):  # climb for 7 s, then time 10 s of hover
            if step in (0, 60):
                for pad in layout.pads:
                    vehicles[pad.name].fly(np.inf, Setpoint(np.array([0, 0, 3.0 * (step == 0)]), pad.yaw))
            if step == 70:
                start = time.perf_counter()
            world.begin_step(cameras=step >= 60)
            world.finish_step()
        bare = 10 / (time.perf_counter() - start)
    speed = run(_SHORT, sim="gazebo").speed
    print(f"Gazebo loop: {speed:.2f}× real time; the bare simulator {bare:.2f}×; ratio {speed / bare:.2f}")


PARTS = {
    "release": release,
    "light": light,
    "gps": gps,
    "memory": memory,
    "builtin": builtin,
    "perception": perception,
    "networks": networks,
    "estimators": estimators,
    "gazebo": gazebo,
    "gazebo-release": gazebo_release,
}


def main(
    parts: Annotated[
        list[str] | None, typer.Argument(help=f"Any of {', '.join(PARTS)}. Default: all.")
    ] = None,
    turns: Annotated[int, typer.Option(min=1, help="How often `release`, `light` and `gps` fly.")] = 3,
    duration_s: Annotated[float, typer.Option(help="Of the shorter flights of `memory`.")] = 30,
    release: Annotated[
        Path | None,
        typer.Option(help=f"For `gazebo-release`: a copy of {RELEASE}, changed to fly without Harmonic."),
    ] = None,
) -> None:
    if unknown := set(parts or ()) - set(PARTS):
        raise typer.BadParameter(f"no part {min(unknown)}. Choose from {', '.join(PARTS)}")
    cpu = next(line for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line)
    print(f"{os.cpu_count()} cores of{cpu.partition(':')[2]}")
    for name in parts or PARTS:
        try:
            PARTS[name](Options(turns, duration_s, release))
        except (SimulatorError, ImportError) as error:
            print(f"{name}: not measured: {error}")


if __name__ == "__main__":
    typer.run(main)
