import math
import shlex
import sys

import numpy as np
import pytest

import sttr_sitl
from examples import my_controller, my_detector
from sttr_sitl.config.plugins import load_plugin
from sttr_sitl.runner.run import fly
from tests.paths import ROOT
from tests.project.commands import call


def command_in(example):
    return shlex.split(example.__doc__.partition("\n\n")[2].replace("\\\n", " "))


def test_the_controller_carries_the_formation_round_the_target(tmp_path):
    changes = ["perception.kind=synthetic", "duration_s=6", "target.path=hover", "target.cue_error_m=0"]
    changes.append("pursuit.options.turn_deg_s=-6")
    scenario, steps = sttr_sitl.load_scenario(overrides=[command_in(my_controller)[-1], *changes]), []
    assert fly(scenario, "builtin", tmp_path, record=False, on_step=steps.append).passed
    pursuit = [step for step in steps if step.phase == "pursuit"]
    east, north, _ = pursuit[-1].truth["obs0"].position - pursuit[-1].truth["target"].position
    assert math.atan2(north, east) == pytest.approx(math.radians(-6) * 6, abs=0.15)


def test_the_detector_finds_the_middle_of_a_spot():
    image = np.full((96, 96, 3), 230, np.uint8)
    image[40:46, 20:36] = 40
    (box,) = my_detector.DarkSpots(sttr_sitl.PerceptionSettings()).detect(image)
    assert (box.u, box.v, box.width, box.height) == (27.5, 42.5, 16, 6)


def test_the_detector_flies_by_its_own_command(tmp_path):
    call(ROOT, *command_in(my_detector), "--set", "duration_s=3", "--out", tmp_path)
    assert sttr_sitl.read_summary(tmp_path).metrics["tracked_fraction"] >= 0.9


def test_an_entry_point_names_a_plugin(tmp_path, monkeypatch):
    (record := tmp_path / "mine-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (record / "entry_points.txt").write_text(
        "[sttr_sitl.controllers]\nround = examples.my_controller:Carousel"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert load_plugin("pursuit.controller", "round", "controllers") is my_controller.Carousel


def test_a_syntax_error_in_a_plugin_is_bad_input(tmp_path, monkeypatch):
    (tmp_path / "half_written.py").write_text("x = 1\nclass Mine(\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    with pytest.raises(sttr_sitl.InputError, match=r"pursuit\.controller: .*half_written\.py, line 2"):
        load_plugin("pursuit.controller", "half_written:Mine", "controllers")
