import json
import random

import pytest

from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.tools.campaign.store import KEPT_PASSES, open_store
from tests.tools.campaign.fake import BREAKING_LOSS
from tests.tools.campaign.kit import contents, job_of, journal, outcome, plan_of, rows

DRAW = ["network.loss=uniform(0,0.4)"]


def fill(folder, plan, indices):
    with open_store(folder, plan, job_of(plan)) as store:
        for index in indices:
            store.add(outcome(plan, index), {"run.mcap": b"x"})
        return set(store.outcomes)


def test_failures_and_the_worst_passes_keep_recordings_in_whatever_order_they_arrive(tmp_path):
    plan, order = plan_of(24, draws=DRAW), random.Random(0).sample(range(24), 24)
    fill(tmp_path, plan, order[:11])
    fill(tmp_path, plan, order[11:])
    losses = plan.drawn["network.loss"]
    failures = sum(loss > BREAKING_LOSS for loss in losses)
    worst = sorted(range(24), key=lambda index: -losses[index])[: failures + KEPT_PASSES]
    assert {int(path.name) for path in (tmp_path / "runs").iterdir()} == set(worst)
    assert [row["run"] for row in rows(tmp_path)] == [str(index) for index in range(24)]


def test_a_row_is_on_disk_as_soon_as_its_run_is_added(tmp_path):
    plan = plan_of(2, ["name==1+1"])
    with open_store(tmp_path, plan, job_of(plan)) as store:
        store.add(outcome(plan, 1, error="=cmd\nline two"), {})
        (row,) = rows(tmp_path)
    assert (row["seed"], row["passed"], row["status"], row["position_rmse_m"]) == ("1", "false", "error", "")
    assert (row["name"], row["cause"]) == ("'=1+1", "'=cmd; line two")


def test_a_line_that_was_cut_off_is_dropped_and_a_damaged_one_is_named(tmp_path):
    plan, path = plan_of(3), tmp_path / "journal.jsonl"
    fill(tmp_path, plan, [0, 1])
    path.write_bytes(path.read_bytes()[:-9])
    assert fill(tmp_path, plan, [2]) == {0, 2}
    assert journal(tmp_path) == [0, 2]
    path.write_bytes(path.read_bytes().replace(b'"index":2', b'"index":?'))
    with pytest.raises(InputError, match=r"journal\.jsonl, line 2"):
        fill(tmp_path, plan, [])


def test_a_line_deleted_in_a_windows_editor_is_flown_again(tmp_path):
    plan, path = plan_of(3), tmp_path / "journal.jsonl"
    fill(tmp_path, plan, [0, 1, 2])
    first, _, last = path.read_text().splitlines()
    path.write_text(f"{first}\n\n{last}\n", encoding="utf-8-sig", newline="\r\n")
    assert fill(tmp_path, plan, []) == {0, 2}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"settings": {"duration_s": 5}}, "duration_s is 30.0 there and 5.0 here"),
        ({"settings": {"seed": 1}}, "seed is 0 there"),
        ({"sim": "gazebo"}, "--sim is 'builtin' there"),
        ({"draws": DRAW}, "--draw is"),
        ({"runs": 1}, "Give at least 2"),
    ],
)
def test_a_different_campaign_is_refused_and_changes_nothing(tmp_path, change, message):
    fill(tmp_path, plan_of(2), [0, 1])
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        fill(tmp_path, plan_of(**{"runs": 2} | change), [])
    assert contents(tmp_path) == before


def test_new_weights_under_the_old_name_are_a_different_campaign(tmp_path):
    (weights := tmp_path / "best.onnx").write_text("one")
    plan = plan_of(2, settings={"perception.detector_weights": weights})
    fill(tmp_path / "out", plan, [0])
    weights.write_text("two")
    with pytest.raises(InputError, match=r"SHA-256 of .*best\.onnx"):
        fill(tmp_path / "out", plan, [])


@pytest.mark.parametrize("name", ["results.csv", "scenario.yaml", "report.html", "journal.jsonl"])
def test_other_files_are_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"holds {name}"):
        fill(tmp_path, plan_of(1), [0])
    assert contents(tmp_path) == {tmp_path / name: b"mine"}


def test_two_commands_cannot_share_a_folder_and_one_that_stored_nothing_frees_it(tmp_path):
    plan = plan_of(1)
    with open_store(tmp_path, plan, job_of(plan)), pytest.raises(InputError, match="another command"):
        fill(tmp_path, plan, [])
    assert contents(tmp_path) == {}


def test_a_recording_stays_inside_its_folder(tmp_path):
    plan = plan_of(1)
    with open_store(tmp_path, plan, job_of(plan)) as store, pytest.raises(SimulatorError, match="outside"):
        store.add(outcome(plan, 0), {"../../other": b""})
    assert contents(tmp_path) == {}


def test_a_campaign_of_an_earlier_release_resumes_with_a_note(tmp_path, caplog):
    fill(tmp_path, plan_of(2), [0])
    stored = json.loads((path := tmp_path / "campaign.json").read_text())
    del stored["safety.quorum"]
    path.write_text(json.dumps(stored | {"sttr-sitl": "0.0.1"}))
    with pytest.raises(InputError, match="quorum is True there"):
        fill(tmp_path, plan_of(2, settings={"safety.quorum": False}), [])
    assert fill(tmp_path, plan_of(2), [1]) == {0, 1}
    assert "version 0.0.1" in caplog.text
    assert json.loads(path.read_text())["sttr-sitl"] == f"0.0.1, {stored['sttr-sitl']}"
