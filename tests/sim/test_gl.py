import subprocess
import sys

import pytest

OPENGL_THEN_TORCHVISION = """
from sttr_sitl.sim.builtin.gl import open_context
open_context(64, 64).free()
import torchvision
"""


@pytest.mark.torch
def test_a_plug_in_can_import_torchvision_after_opengl_has_started():
    ended = subprocess.run([sys.executable, "-c", OPENGL_THEN_TORCHVISION], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
