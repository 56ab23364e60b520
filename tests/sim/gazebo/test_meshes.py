"""Measuring a COLLADA collision mesh. test_user_files.py checks the same file against Gazebo's physics."""

import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.sim.gazebo.user.meshes import mesh_vertices
from tests.sim.gazebo.user_files import COLLADA_HULL


def measure(folder, text):
    (folder / "hull.DAE").write_text(text)
    return mesh_vertices(folder / "hull.DAE", folder / "model.sdf")


def test_the_unit_and_the_nodes_place_the_vertices(tmp_path):
    vertices = measure(tmp_path, COLLADA_HULL)
    assert vertices.min(axis=0) == pytest.approx((-0.2, -0.1, -0.2))
    assert vertices.max(axis=0) == pytest.approx((0.2, 0.1, 0.0))


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("</COLLADA>", "", "not XML"),
        ('url="#pyramid"', 'url="#cube"', "refers to .#cube."),
        ('<instance_visual_scene url="#scene"/>', "", "not a COLLADA scene"),
        ("0 5 0<", "0 5<", "is not numbers"),
        ("0 5 0<", "0 nan 0<", "not finite"),
        ("1 0 0 90", "90", "is not numbers"),
        ("0 0 -6", "0 -6", "is not numbers"),
        ('meter="0.01"', 'meter="cm"', "is not numbers"),
        ('<instance_geometry url="#pyramid"/>', '<instance_node url="#outer"/>', "include each other"),
    ],
)
def test_a_broken_file_is_named_with_the_cause(tmp_path, monkeypatch, old, new, complaint):
    monkeypatch.setattr("sttr_sitl.sim.gazebo.user.meshes._MAX_NODES", 100)
    with pytest.raises(InputError, match=f"hull.DAE.*{complaint}"):
        measure(tmp_path, COLLADA_HULL.replace(old, new))
