"""Both ways of lockstep on real Gazebo, with a small program in the place of each PX4."""

import os
import signal
import threading
import time
from contextlib import ExitStack, closing
from unittest.mock import MagicMock

import numpy as np
import pytest

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.sim.gazebo.run_warnings import logged_warnings
from sttr_sitl.sim.gazebo.world import GazeboWorld
from tests.sim.gazebo.layouts import layout_of

AUTOPILOT = """
import importlib, pathlib, sys, time
transport, messages, name, folder = sys.argv[1:]
def kind(file, name):
    return getattr(importlib.import_module(f"{messages}.{file}_pb2"), name)
node, clock, Actuators = importlib.import_module(transport).Node(), [None], kind("actuators", "Actuators")
motors = node.advertise(f"/{name}/command/motor_speed", Actuators)
def on_imu(sample):
    stamp = sample.header.stamp
    step = (stamp.sec * 10**9 + stamp.nsec) // 4_000_000
    if step % 50 == 0:
        began = time.thread_time()
        while time.thread_time() < began + 0.03:  # as slow as 7 steps of the world
            pass
    orders = pathlib.Path(folder, name + ".orders").read_text()
    if orders != "silent":
        motors.publish(Actuators(velocity=[float(orders)] * 4))
    print(step, time.monotonic(), flush=True)
node.subscribe(kind("imu", "IMU"), f"/world/sttr/model/{name}/link/base_link/sensor/imu_sensor/imu", on_imu)
time.sleep(3600)
"""
NAMES = ("target", "obs0", "obs1")


@pytest.fixture
def world(tmp_path, gazebo, lockstep, monkeypatch, no_wait_to_start):
    """A world in which every stand-in has answered each step for a while."""

    def start(_, processes, layout, pad, env):
        order(tmp_path, pad.name, 0)
        modules = gazebo.release.transport_module, gazebo.release.messages_module
        instance = MagicMock()
        instance.name = f"px4-{pad.name}"
        command = [gazebo.python, "-c", AUTOPILOT, *modules, pad.name, tmp_path]
        instance.process_id = processes.start(instance.name, command, env)
        return instance

    monkeypatch.setattr("sttr_sitl.sim.gazebo.world.Instance", start)
    with ExitStack() as stack:
        layout = layout_of(tmp_path, {"perception.kind": "synthetic"})
        opened = stack.enter_context(closing(GazeboWorld(layout, gazebo, None)))

        def answering():
            while min(len(answered(tmp_path, name)) for name in NAMES) < 75:
                time.sleep(0.05)

        opened.run_while(answering)
        yield opened


def order(folder, name, what):
    """Set a stand-in's motor speed in rad/s, or make it silent."""
    (folder / "next").write_text(str(what))
    (folder / "next").replace(folder / f"{name}.orders")


def answered(folder, name):
    """When a stand-in finished with each physics step, by the step's number."""
    lines = (folder / f"px4-{name}.log").read_text().split("\n")[:-1]
    return {int(line.split()[0]): float(line.split()[1]) for line in lines}


def fly(world, periods):
    for _ in range(periods):
        world.begin_step(cameras=False)
        snapshot = world.finish_step()
    return snapshot


def test_no_vehicle_gets_a_step_ahead_of_one_that_is_slow_or_stopped(tmp_path, world, lockstep):
    first = round(fly(world, 1).t / 0.004)
    stopped = world._instances["obs1"].process_id
    os.kill(stopped, signal.SIGSTOP)
    threading.Timer(1.5, os.kill, (stopped, signal.SIGCONT)).start()
    last = round(fly(world, 4).t / 0.004)
    logs = [answered(tmp_path, name) for name in NAMES]
    times = np.array([[log[step] for log in logs] for step in range(first, last - 1)])
    assert (times[2:].min(axis=1) > times[:-2].max(axis=1)).all()  # each logs a step just after it answers
    warnings = logged_warnings(tmp_path)
    assert ["from Python" in each for each in warnings] == ([True] if lockstep == "python" else [])


def test_the_answers_drive_the_motors_and_a_sleeping_autopilot_is_not_waited_for(tmp_path, world):
    order(tmp_path, "obs0", 900)
    order(tmp_path, "obs1", "silent")
    truth = fly(world, 5).truth
    assert truth["obs0"].position[2] > truth["obs1"].position[2] + 0.3


def test_a_vehicle_that_boots_slowly_gets_longer_than_one_that_flies(world, monkeypatch):
    monkeypatch.setattr("sttr_sitl.sim.gazebo.world.STEP_LIMIT_S", 2.0)
    slow = world._instances["obs0"].process_id
    before_t = fly(world, 1).t

    def boot():
        os.kill(slow, signal.SIGSTOP)
        time.sleep(4)
        os.kill(slow, signal.SIGCONT)

    world.run_while(boot)
    assert fly(world, 1).t > before_t


def test_a_vehicle_that_stops_answering_is_named(world, monkeypatch):
    monkeypatch.setattr("sttr_sitl.sim.gazebo.world.STEP_LIMIT_S", 3.0)
    os.kill(world._instances["obs0"].process_id, signal.SIGSTOP)
    with pytest.raises(SimulatorError, match="px4-obs0 stopped answering"):
        fly(world, 2)
