"""The onboard configs and recordings of earlier releases still load, report and replay."""

import shutil

import numpy as np
import pytest
from ruamel.yaml import YAML

from sttr_sitl.onboard.log import Log
from sttr_sitl.onboard.settings import load_companion_settings
from tests.release.files import RELEASE_3, RELEASE_4, keys_of

FLOWN = RELEASE_3 / "onboard-run"


@pytest.mark.parametrize("release", [RELEASE_3, RELEASE_4], ids=lambda folder: folder.name)
@pytest.mark.parametrize(("name", "fence_m", "width"), [("obs0", 50, 1280), ("alpha", 80, 640)])
def test_a_config_from_the_manual_loads(release, name, fence_m, width):
    settings = load_companion_settings(release / "onboard-configs" / f"{name}.yaml")
    assert (settings.name, settings.safety.fence_m, settings.camera.width) == (name, fence_m, width)
    assert settings.onboard_config(camera=None).settings.mission.fly_out is False  # it stays over its pad


def test_a_recorded_config_keeps_every_setting():
    then = YAML(typ="safe").load(FLOWN / "onboard.yaml")
    now = load_companion_settings(FLOWN / "onboard.yaml").model_dump(mode="json")
    assert keys_of(then, now) == then


def test_a_recording_is_reported_and_replays_to_the_recorded_decisions(cli, tmp_path):
    folder = shutil.copytree(FLOWN, tmp_path / "flown")
    assert cli("report", folder)[0] == 0
    assert (folder / "report.html").exists()
    status, printed = cli("replay", folder, "--out", tmp_path / "again")
    assert status == 0, printed
    then, now = ([period.output for period in Log(each).periods()] for each in (folder, tmp_path / "again"))
    assert len(then) > 20
    assert [each.state for each in now] == [each.state for each in then]
    velocities = ([each.setpoint.velocity for each in outputs] for outputs in (now, then))
    np.testing.assert_allclose(*velocities, atol=0.01)


def test_a_recording_is_scored_with_its_frames(cli, tmp_path):
    status, printed = cli("score", FLOWN, "--out", tmp_path)
    assert status == 3 and "ended before the pursuit began" in printed, printed  # It flew for a few seconds.
    assert "No recording of b" in printed and "NOT MEASURED" in printed
    assert 'id="video-obs0"' in (tmp_path / "report.html").read_text(encoding="utf-8")
