import json
import os
import resource
import signal
import subprocess
import sys
from dataclasses import asdict, replace
from xml.etree import ElementTree

import jsonschema
import numpy as np
import pytest
from google.protobuf import descriptor_pb2, message_factory
from mcap.reader import make_reader
from mcap.writer import Writer
from scipy.spatial.transform import Rotation

from sttr_sitl.cli._results import show
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Gyro
from sttr_sitl.formats.logs import read_measurements, read_truth
from sttr_sitl.results.report.page import write_report
from sttr_sitl.results.run_recording import Recording
from sttr_sitl.results.summary import read_summary
from sttr_sitl.results.writer import RunWriter
from sttr_sitl.scenario.load import load_scenario
from tests.paths import ROOT
from tests.results.flights import edit, scenario, steps, target, write

SETTINGS = scenario("estimator.shadows=stt", "camera.width=320", "camera.height=240")
NAMES = SETTINGS.observers.names


def start(folder, **options):
    return RunWriter(folder, SETTINGS, "gazebo", SETTINGS.camera.model(), **options)


def recorded(folder):
    return [item.step for item in Recording(folder).steps(NAMES)]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    flight = edit(steps(SETTINGS, 20, frames=True), range(3, 15), "obs1", measurement=None, sighting=None)
    still = replace(flight[0].sensors["obs0"], gyro=Gyro(np.zeros(0), np.zeros((0, 3))))
    flight[0] = replace(
        flight[0], sensors={"obs0": still}, outputs={"obs0": flight[0].outputs["obs0"]}, packets=()
    )
    writer = start(folder)
    writer.note_versions({"PX4": "v1.16"})
    for step in flight:
        writer.add(step)
    return flight, writer.finish()


def test_the_folder_holds_every_result(run):
    flight, summary = run
    expected = "estimates.csv junit.xml logs measurements.csv report.html run.mcap scenario.yaml"
    assert sorted(path.name for path in summary.folder.iterdir()) == [
        *expected.split(),
        "summary.json",
        "truth.csv",
        "vehicles.csv",
    ]
    assert read_summary(summary.folder) == summary
    assert load_scenario(summary.folder / "scenario.yaml") == SETTINGS
    stored = json.loads((summary.folder / "summary.json").read_text())
    assert [stored[key] for key in ("format_version", "sim", "seed", "passed")] == [1, "gazebo", 0, False]
    assert stored["versions"]["PX4"] == Recording(summary.folder).origin.versions["PX4"] == "v1.16"
    log, truth = (
        read_measurements(summary.folder / "measurements.csv"),
        read_truth(summary.folder / "truth.csv"),
    )
    assert (len(log.measurements), [miss.observer for miss in log.misses]) == (3 * 25 - 12, ["obs1"] * 12)
    np.testing.assert_equal(truth.positions, [target(step.t)[0] for step in flight])
    suite = ElementTree.parse(summary.folder / "junit.xml").find("testsuite")
    assert [suite.get(count) for count in ("tests", "failures", "errors")] == ["9", "1", "0"]
    assert (
        suite.find("testcase/failure").text.splitlines()[0]
        == "tracked_fraction is 0.8, and must be at least 0.9 (from t = 1.3 s)"
    )


def test_the_recording_gives_every_step_back_exactly(run):
    flight, summary = run
    read = recorded(summary.folder)
    np.testing.assert_equal([asdict(step) for step in read], [asdict(step) for step in flight])
    assert read[0].sensors["obs0"].gyro.rates.shape == (0, 3)


def foxglove_reads(schema):
    """Its parser needs one plain type for each field, named properties, and no array of arrays."""
    if schema["type"] == "object":
        return all(map(foxglove_reads, schema["properties"].values()))
    if schema["type"] == "array":
        return schema["items"]["type"] != "array" and foxglove_reads(schema["items"])
    return schema["type"] in ("number", "integer", "string", "boolean")


def test_every_message_decodes_with_the_schema_stored_beside_it(run):
    flight, summary = run
    decoders, last = {}, {}
    with (summary.folder / "run.mcap").open("rb") as file:
        for schema, channel, message in make_reader(file, validate_crcs=True).iter_messages():
            if schema.id not in decoders and schema.encoding == "protobuf":
                files = descriptor_pb2.FileDescriptorSet.FromString(schema.data).file
                decoders[schema.id] = message_factory.GetMessages(files)[schema.name]
            elif schema.id not in decoders:
                decoders[schema.id] = jsonschema.Draft202012Validator(json.loads(schema.data))
                assert foxglove_reads(json.loads(schema.data))
            if schema.encoding == "protobuf":
                decoded = decoders[schema.id].FromString(message.data)
            else:
                decoders[schema.id].validate(decoded := json.loads(message.data))
            if message.log_time <= 2e9:
                last[channel.topic] = schema.name, decoded
    step = flight[20]
    assert {name for name, _ in last.values() if name.startswith("foxglove.")} == {
        f"foxglove.{name}"
        for name in (
            "CompressedImage",
            "CameraCalibration",
            "ImageAnnotations",
            "FrameTransforms",
            "SceneUpdate",
        )
    }
    assert last["/obs2/image"][1].data == step.sensors["obs2"].frame.jpeg
    assert last["/obs0/output"][1]["estimate"]["position"] == list(step.outputs["obs0"].estimate.position)
    corners = last["/obs0/annotations"][1].points[1].points
    assert np.mean([point.x for point in corners]) == pytest.approx(step.outputs["obs0"].sighting.box.u + 0.5)
    turns = {item.child_frame_id: item.rotation for item in last["/tf"][1].transforms}
    for frame, matrix in [
        *((n, step.truth[n].world_from_body) for n in NAMES),
        ("obs0/camera", step.sensors["obs0"].body_from_camera),
    ]:
        quaternion = [getattr(turns[frame], axis) for axis in "xyzw"]
        np.testing.assert_allclose(Rotation.from_quat(quaternion).as_matrix(), matrix, atol=1e-6)


def test_numbers_that_json_lacks_come_back_as_nan(tmp_path):
    def diverged(output):
        return replace(output.estimate, position=np.array([np.inf, np.nan, 1]), observability=np.nan)

    assert not write(
        tmp_path, SETTINGS, edit(steps(SETTINGS, 3), [1], "obs0", estimate=diverged), record=True
    ).passed
    estimate = recorded(tmp_path)[11].outputs["obs0"].estimate
    np.testing.assert_equal([*estimate.position, estimate.observability], [np.nan, np.nan, 1, np.nan])


def test_results_are_never_overwritten(run, tmp_path):
    before = (run[1].folder / "scenario.yaml").stat().st_mtime_ns
    with pytest.raises(InputError, match=r"already holds summary\.json"):
        start(run[1].folder)
    assert (run[1].folder / "scenario.yaml").stat().st_mtime_ns == before
    flying = start(tmp_path, record=False)
    with pytest.raises(InputError, match=r"already holds scenario\.yaml"):
        start(tmp_path)
    with pytest.raises(InputError, match="a file is in the way"):
        start(tmp_path / "scenario.yaml")
    flying.finish()
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "junit.xml",
        "logs",
        "scenario.yaml",
        "summary.json",
    ]


@pytest.mark.parametrize("count", [0, 1, 30])
def test_a_run_that_stopped_early_has_results_and_never_passes(tmp_path, count):
    summary = write(
        tmp_path, SETTINGS, list(steps(SETTINGS))[:count], "PX4 died\n\x1b[31m<boom>", record=True
    )
    assert not summary.passed and (not summary.failed_gates) == (count == 30)
    assert ElementTree.parse(tmp_path / "junit.xml").find(".//error").text == "PX4 died\n\\x1b[31m<boom>"
    assert "&lt;boom&gt;" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_run_with_no_pursuit_does_not_pass_even_without_gates(tmp_path):
    off = "gates={position_rmse_m: ~, velocity_rmse_m_s: ~, tracked_fraction: ~, min_separation_m: ~}"
    assert (
        write(tmp_path, scenario(off), steps(SETTINGS, 0)).error == "the run ended before the pursuit began"
    )


def test_names_stay_text_on_the_terminal(run, capsys):
    show(replace(run[1], name="[red]:smile:\x1b[2J"))
    printed = capsys.readouterr().out
    assert "[red]:smile:\\x1b[2J failed" in printed and "FAILED from t = 1.3 s" in printed


def test_a_killed_run_loses_less_than_a_second(tmp_path):
    script = f"""
import os
from pathlib import Path
from tests.results.flights import scenario, steps, write
def doomed():
    for step in steps(scenario(), 40, frames=True):
        if step.t > 2.95:
            os.kill(os.getpid(), 9)
        yield step
write(Path({str(tmp_path)!r}), scenario(), doomed(), record=True)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == -9
    summary = write_report(tmp_path)
    assert 2.0 < summary.pursuit_s[1] < 2.95 and summary.verdict == "did not finish"
    assert summary.metrics["position_rmse_m"] == pytest.approx(0.3)
    assert 'id="video-obs2"' in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert read_truth(tmp_path / "truth.csv").times[-1] > 2.0


def test_a_full_disk_leaves_a_readable_recording(tmp_path):
    writer, limits = start(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (90_000, limits[1]))
    try:
        with pytest.raises(OSError) as failure:
            for step in steps(SETTINGS, 200, frames=True):
                writer.add(step)
        summary = writer.finish(str(failure.value))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert read_summary(tmp_path) == summary and not summary.passed
    assert step.t - 1.0 < recorded(tmp_path)[-1].t < step.t
    assert [path.name for path in tmp_path.glob(".*")] == []


def test_ctrl_c_in_the_middle_of_a_write_leaves_a_whole_recording(tmp_path, monkeypatch):
    add_message = Writer.add_message

    def interrupted(*arguments):
        os.kill(os.getpid(), signal.SIGINT)
        add_message(*arguments)

    writer, handler = start(tmp_path), signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Writer, "add_message", interrupted)
        writer.add(next(steps(SETTINGS)))
    signal.signal(signal.SIGINT, handler)
    writer.finish("interrupted")
    with (tmp_path / "run.mcap").open("rb") as file:
        assert len(list(make_reader(file).iter_messages("/step"))) == 1


@pytest.mark.parametrize("share", [0.3, 0.5, 0.8])
@pytest.mark.parametrize("cut", [True, False])
def test_a_damaged_recording_gives_the_steps_before_the_damage(run, tmp_path, share, cut):
    flight, summary = run
    data = (summary.folder / "run.mcap").read_bytes()
    at = round(share * len(data))
    (tmp_path / "run.mcap").write_bytes(data[:at] + (b"" if cut else b"\xff" * 4000 + data[at + 4000 :]))
    recording = Recording(tmp_path)
    times = [item.step.t for item in recording.steps(NAMES, pixels=False)]
    assert 0 < len(times) < len(flight) and times == [step.t for step in flight[: len(times)]]
    assert not recording.complete


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{\n  oops", "line 2"),
        ('{"format_version": 2}', "Upgrade"),
        ('{"format_version": 1}', "name"),
        ("[]", "not a run's"),
    ],
)
def test_a_folder_that_is_not_ours_is_refused(tmp_path, text, message):
    for name in ("summary.json", "run.mcap"):
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_summary(tmp_path)
    with pytest.raises(InputError, match="not a recording"):
        write_report(tmp_path)
