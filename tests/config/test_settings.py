import re

import pytest

from sttr_sitl.config.settings import load_settings
from sttr_sitl.core.errors import InputError
from sttr_sitl.scenario.model import Scenario


def load(folder, text):
    (folder / "mine.yaml").write_text(text)
    return load_settings(Scenario, folder / "mine.yaml")


def test_a_key_with_nothing_after_it_is_empty(tmp_path):
    loaded = load(tmp_path, "description:\nfaults:\n#  - {kind: wind}\nnetwork:\n  links:\n")
    assert (loaded.description, loaded.faults, loaded.network.links) == ("", (), None)


MISTAKES = {
    "line 2: a key needs a space after its colon": "network:\n  loss:0.2\n  latency_s: 0.1\n",
    "line 1: a colon out of place": "description: Wind: strong\n",
    "line 1: network.loss: unknown key. In a file, write each part": "network.loss: 0.2\n",
    "at most 3 items, not [0, 1, 0, 0]": "camera: {offset_m: [0,1, 0, 0]}\n",
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_slip_of_the_hand_is_named(tmp_path, message):
    with pytest.raises(InputError, match=r"mine\.yaml.*" + re.escape(message)):
        load(tmp_path, MISTAKES[message])
