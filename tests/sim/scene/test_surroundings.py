"""A scenario's photograph, scenery and airframes, from its keys to a flight and its stored run."""

import cv2
import numpy as np
import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import apply_overrides, load_resolved, load_scenario
from sttr_sitl.sim.gazebo.px4_parameters import airframe_tuning, check_airframes
from sttr_sitl.sim.scene.airframe import Airframe, load_airframe
from sttr_sitl.sim.scene.surroundings import drawn_scenery, load_place, panorama_warnings


@pytest.fixture
def load(tmp_path):
    """Loads a scenario's text from a folder that has a photograph and these other files."""
    cv2.imwrite(str(tmp_path / "place.png"), np.full((256, 512, 3), 120, np.uint8))

    def load_text(text, **files):
        for name, content in {"mine": text, **files}.items():
            (tmp_path / f"{name}.yaml").write_text(content)
        return load_scenario(tmp_path / "mine.yaml")

    return load_text


def part_names(scenario):
    return {part.name for part in drawn_scenery(scenario, []).parts}


def test_a_photograph_stands_alone_unless_a_scenery_is_named(load, tmp_path):
    assert part_names(load("world: {panorama: place.png}")) == set()
    assert part_names(apply_overrides(load_scenario(), {"world.panorama": tmp_path / "place.png"})) == set()
    kept = part_names(load("world: {panorama: place.png, scenery: park}"))
    assert kept == {"crowns", "trunks", "walls", "other_walls", "roofs"}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("panorama: gone.jpg", "world.panorama: .*gone.jpg"),
        ("panorama: place.png, scenery: hall", "the walls of the room would hide it"),
        ("panorama: place.png, file: site.sdf", "world.panorama: world.file has a ground"),
    ],
)
def test_a_photograph_that_cannot_be_shown_is_refused(load, keys, cause):
    with pytest.raises(InputError, match=cause):
        part_names(load(f"world: {{{keys}}}"))


def test_a_coarse_photograph_and_stretched_ground_are_warned_of(load):
    scenario = load("world: {panorama: place.png, panorama_height_m: 1.7, panorama_heading_deg: 45}")
    place = load_place(scenario.world)
    assert place.panorama.heading_deg == 45
    coarse, stretched = panorama_warnings(scenario, place)
    assert "512 pixels wide, and this camera resolves 2396" in coarse
    assert "taken from 1.7 m and the team flies at 12 m" in stretched


def test_a_scenery_of_the_user_s_is_grown_from_its_file(load):
    scenario = load("world: {scenery: yard.yaml}", yard="buildings: {count: 1, height_m: [30, 30]}")
    (building,) = drawn_scenery(scenario, []).volumes
    assert building.top_m == pytest.approx(30, abs=0.5)
    assert part_names(scenario) == {"walls", "roofs", "ground", "sky"}


@pytest.mark.parametrize(
    ("key", "content", "cause"),
    [
        ("world: {scenery", "trees: {ring_m: [9, 3]}", "own.yaml, line 1: trees.ring_m: give the lesser"),
        ("target: {airframe", "\nmass: 2", "own.yaml, line 2: mass: unknown key. Did you mean mass_kg"),
        (
            "observers: {airframe",
            "mass_kg: 4",
            "four rotors of 8.2 N cannot fly 4 kg. Each needs at least 11.77",
        ),
        ("observers: {airframe", "inertia_kg_m2: [1, 1, 3]", "no body has one moment"),
    ],
)
def test_a_mistake_in_such_a_file_is_named(load, key, content, cause):
    with pytest.raises(InputError, match=cause):
        load(f"{key}: own.yaml}}", own=content)


def test_a_heavy_drone_flies_and_its_run_keeps_its_description(load, tmp_path):
    heavy = "{mass_kg: 9, max_rotor_thrust_n: 45, rotor_offset_m: 0.4, propeller_radius_m: 0.25, leg_m: 0.3}"
    text = "{observers: {airframe: heavy.yaml}, duration_s: 4, perception: {kind: synthetic}}"
    scenario = load(text, heavy=heavy)
    (tmp_path / "heavy.yaml").unlink()
    summary = fly(scenario, "builtin", tmp_path / "run", record=False, one_process=True)
    assert summary.metrics["on_target_fraction"] > 0.9
    stored = load_airframe(load_resolved(tmp_path / "run" / "scenario.yaml").observers.airframe)
    assert (stored.mass_kg, stored.width_m) == (9, 1.3)


def test_px4_is_tuned_to_an_airframe_or_it_is_refused(load):
    assert list(airframe_tuning(load_airframe("quad")).values()) == [0.585, 1, 1, 1]
    sluggish = airframe_tuning(Airframe(inertia_kg_m2=(0.036, 0.054, 0.064)))
    assert list(sluggish.values()) == [0.585, 2, 3, 2]
    with pytest.raises(InputError, match=r"target\.airframe: it lifts 11\.7 times its weight"):
        check_airframes(load("target: {airframe: {max_rotor_thrust_n: 40}}"))
