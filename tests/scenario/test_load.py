import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pydantic import BaseModel

from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.config.settings import load_settings
from sttr_sitl.core.errors import InputError
from sttr_sitl.scenario.load import (
    apply_overrides,
    dump_scenario,
    load_resolved,
    load_scenario,
    shipped_scenarios,
)

TEXT = """\
description: Böen über dem Feld
duration_s: 20.5
network:
  loss: 0.25
faults:
  - kind: wind
    speed_m_s: 4.5
"""
quick = settings(max_examples=40, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))


def save(folder, content, name="mine.yaml"):
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("name", shipped_scenarios())
def test_shipped_scenarios_load_and_dump(tmp_path, name):
    scenario = load_scenario(name)
    assert scenario.name == name and scenario.description
    assert load_resolved(save(tmp_path, dump_scenario(scenario))) == scenario


FORMS = {
    "clean": TEXT,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16 with CRLF": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252 with CR": TEXT.replace("\n", "\r").encode("cp1252"),
    "decimal commas": TEXT.replace(".", ","),
    "no-break spaces": TEXT.replace("  ", "\u00a0\u00a0").replace(": ", ":\u00a0"),
    "document marks and an empty section": f"---\n{TEXT}gates:\n  # position_rmse_m: 1\n---\n",
    "anchors": TEXT.replace("- kind: wind", "- <<: &gale {kind: wind, speed_m_s: 20}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_states_only_what_differs_from_the_default(tmp_path, form):
    scenario, default = load_scenario(save(tmp_path, FORMS[form])), load_scenario()
    assert (scenario.name, scenario.description, scenario.duration_s) == ("mine", "Böen über dem Feld", 20.5)
    assert (scenario.network.loss, scenario.faults[0].speed_m_s) == (0.25, 4.5)
    assert scenario.network.latency_s == default.network.latency_s
    assert (scenario.estimator, scenario.gates) == (default.estimator, default.gates)


def test_extends_chains_and_paths_start_where_they_were_written(tmp_path, monkeypatch):
    save(tmp_path, TEXT + "name: base\ntarget: {path: track, file: 'logs\\a.csv'}", "team/base.yaml")
    path = save(tmp_path, "extends: ../team/base.yaml\nfaults: []\ncamera: {calibration: b.yml}", "me/x.yaml")
    monkeypatch.chdir(tmp_path)
    scenario = load_scenario(path, ["perception.flow_weights=c.onnx"])
    files = scenario.target.file, scenario.camera.calibration, scenario.perception.flow_weights
    assert [file.resolve().relative_to(tmp_path) for file in files] == [
        Path(name) for name in ("team/logs/a.csv", "me/b.yml", "c.onnx")
    ]
    assert (scenario.name, scenario.description, scenario.faults, scenario.network.loss) == (
        "x",
        "",
        (),
        0.25,
    )


def test_extends_null_starts_from_the_schema(tmp_path):
    assert load_scenario(save(tmp_path, "extends: null")).estimator == EstimatorSettings()
    assert load_settings(EstimatorSettings, None, ["self_weight=0"]) == EstimatorSettings(self_weight=0)


def test_overrides(tmp_path):
    arguments = ["faults.0.end_s=9", "faults[1]={kind: land, observers: obs2}", "camera.offset_m.1=0.5"]
    arguments += [
        "name=2024: a #1",
        "gates.position_rmse_m=null",
        "estimator.shadows=stt,ckf",
        "duration_s=1e1",
    ]
    scenario = load_scenario(save(tmp_path, TEXT), arguments)
    assert (scenario.faults[0].end_s, scenario.faults[0].speed_m_s) == (9, 4.5)
    assert (scenario.faults[1].observers, scenario.estimator.shadows) == (("obs2",), ("stt", "ckf"))
    assert scenario.camera.offset_m[1:] == (0.5, load_scenario().camera.offset_m[2])
    assert (scenario.name, scenario.gates.position_rmse_m, scenario.duration_s) == ("2024: a #1", None, 10)
    changed = apply_overrides(scenario, {"seed": np.int64(7), "faults.0.speed_m_s": np.float32(2)})
    assert (changed.seed, changed.faults[0].speed_m_s, changed.network) == (7, 2, scenario.network)


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))
MISTAKES = {
    "line 2: duraton_s: unknown key. Did you mean duration_s?": TEXT.replace("duration", "duraton"),
    "line 4: network.Loss: unknown key. Did you mean network.loss?": TEXT.replace("loss", "Loss"),
    "line 4: loss: unknown key. Did you mean network.loss?": TEXT.replace("network:\n  ", "\n"),
    "line 7: faults.0.speed: unknown key. Did you mean faults.0.speed_m_s?": TEXT.replace("_m_s", ""),
    "line 6: faults.0.kind: should be one of 'wind'": TEXT.replace("wind", "storm"),
    "line 4: network.loss: should be less than or equal to 1, not 25": TEXT.replace("0.25", "25"),
    "line 2: duration_s: should be a valid number, not 'true'": TEXT.replace("20.5", "true"),
    "line 2: duration_s: should be a valid number, not '1,500'": TEXT.replace("20.5", "1,500"),
    "line 2: duration_s: should be a finite number": TEXT.replace("20.5", ".nan"),
    "line 2: duration_s: should be less than or equal to 14400": TEXT.replace("20.5", "1e9"),
    "line 8: network is set twice, first on line 3": TEXT + "network: {latency_s: 1}",
    "line 9: faults.1.observers: 'obs5' is not one of": TEXT + "  - kind: land\n    observers: [obs5]",
    "line 1: network.links.0: 'obs9' is not one of": "network: {links: [[obs0, obs9]]}",
    "line 3: gates.extra.0.metric: 'longest_gap' is not a metric. Did you mean longest_gap_s?": "gates:\n"
    "  extra:\n  - {metric: longest_gap, max: 1}",
    "line 1: gates.extra.0: needs max or min": "gates: {extra: [{metric: longest_gap_s}]}",
    "line 4: a tab": TEXT.replace("  loss", "\tloss"),
    "that starts on line 1": "target: {size_m: [1, 2\nseed: 1\n",
    "line 9: a second document": TEXT + "---\nseed: 1",
    "line 1: the tag 'python/name:os.getcwd' is not supported": "name: !!python/name:os.getcwd ''",
    "line 1: nested deeper than the limit of 20": "seed: " + "[" * 500,
    "past the limit of 200000 values": BOMB,
    "past the limit of 200000 values or 20 levels": "seed: &a [*a]",
    "past the limit of 100000 lines and commas": "target: {size_m: [" + "1," * 900_000 + "1]}",
    "larger than the limit of 2 MB": "#" * 2_000_001,
    "line 1: extends: the files extend each other in a circle": "extends: mine.yaml",
    "Did you mean figure-eight?": "extends: figure8",
    "the file is empty": "# nothing\n",
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_name_file_line_and_cause(tmp_path, message):
    with pytest.raises(InputError, match=r"mine\.yaml.*" + re.escape(message)):
        load_scenario(save(tmp_path, MISTAKES[message]))


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("network.los=1", "network.los: unknown key. Did you mean network.loss?"),
        ("network.loss=2", "network.loss: should be less than or equal to 1"),
        ("network.loss", "write KEY=VALUE"),
        ("network=3", "network: should hold the keys neighbours"),
        ("faults.3.kind=wind", "there is no item 3"),
        ("faults.0.end_s=-5", "faults.0: end_s must be after start_s"),
        ("observers.count=7", "observers.count: should be less than or equal to 6"),
        ("target.size_m=[1", "expected ',' or ']'"),
    ],
)
def test_mistakes_in_overrides_name_the_argument(tmp_path, argument, message):
    with pytest.raises(InputError, match=re.escape(f"--set {argument}: {message}")):
        load_scenario(save(tmp_path, TEXT), ["seed=1", argument, "name=x"])


def test_a_default_section_keeps_its_other_values():
    class Inner(BaseModel):
        a: int = 1
        b: int = 2

    class Outer(BaseModel):
        inner: Inner = Inner(a=5)

    assert load_settings(Outer, None, ["inner.b=3"]).inner == Inner(a=5, b=3)


@quick
@given(
    st.text(max_size=30) | st.sampled_from(["null", "1,5", "a:\u00a0b", "~"]),
    st.floats(0, 1),
    st.integers(0, 2**63 - 1),
)
def test_a_dump_loads_as_the_same_scenario(tmp_path, name, loss, seed):
    scenario = load_scenario("figure-eight", {"name": name, "network.loss": loss, "seed": seed})
    assert load_resolved(save(tmp_path, dump_scenario(scenario))) == scenario


@settings(quick, max_examples=200)
@given(
    st.integers(0, len(TEXT)), st.integers(0, 12), st.text("-?:,[]{}#&*!|>'\"%<\n\t 0x.\\\x07", max_size=5)
)
def test_damage_gives_a_scenario_or_an_input_error(tmp_path, start, length, junk):
    path = save(tmp_path, TEXT[:start] + junk + TEXT[start + length :])
    try:
        assert 0 <= load_resolved(path).network.loss <= 1
    except InputError as error:
        assert "mine.yaml" in str(error) and "\x07" not in str(error)


def test_a_copy_with_overrides_still_knows_which_keys_were_chosen():
    chosen = load_scenario(overrides=["camera.width=640", "faults=[{kind: wind}]"])
    copy = apply_overrides(apply_overrides(chosen, ["camera.rate_hz=10"]), ["seed=0"])
    assert copy == chosen
    assert copy.camera.model_fields_set == {"width", "rate_hz"}
