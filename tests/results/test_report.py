import base64
import csv
import io
import json
import re
from dataclasses import replace
from urllib.parse import unquote
from xml.etree import ElementTree

import av
import numpy as np
import pytest

from sttr_sitl.results.report import series
from sttr_sitl.results.report.page import write_report
from sttr_sitl.results.summary import read_summary
from tests.results.browser import CHROMIUM, Browser
from tests.results.flights import edit, scenario, steps, write

MARKUP = "</script><img src=x onerror=alert(1)><a href='x'>{{ 7 * 7 }}"
SETTINGS = scenario(
    f"name={MARKUP}",
    f"description={MARKUP}",
    "camera={width: 320, height: 240}",
    "faults=[{kind: camera-black, start_s: 1.5, end_s: 3, observers: obs1}, {kind: wind, start_s: -1}]",
    "world.obstacles=[{kind: building, centre_m: [3, 9], size_m: [4, 2], top_m: 5}]",
    "safety={fence_m: 40, keep_out: [{centre_m: [-20, 0], radius_m: 2}]}",
    "orders=[{at_s: 1, kind: hold, observers: [obs0]}]",
    "network.outages=[{start_s: 2, end_s: 99, observer: obs2}]",
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    flight = steps(SETTINGS, frames=True)
    flight = edit(flight, range(15, 30), "obs1", measurement=None, sighting=None, state="hold", reason=MARKUP)
    flight = edit(
        flight, [6], "obs0", estimate=lambda o: replace(o.estimate, position=o.estimate.position + 1)
    )
    return flight, write(tmp_path_factory.mktemp("run"), SETTINGS, flight, record=True).folder


def embedded(folder, name):
    return re.search(f'id="{name}">([^<]*)</script>', (folder / "report.html").read_text(encoding="utf-8"))[1]


def test_the_video_shows_each_frame_at_its_time_and_in_its_colours(run):
    flight, folder = run
    filmed = [step.sensors["obs2"].frame for step in flight if step.sensors["obs2"].frame]
    with av.open(io.BytesIO(base64.b64decode(embedded(folder, "video-obs2")))) as video:
        codec = video.streams.video[0].codec_context
        assert (codec.name, codec.pix_fmt) == ("h264", "yuv420p")
        for shown, frame in zip(video.decode(video=0), filmed, strict=True):
            assert shown.time == pytest.approx(frame.t - filmed[0].t)
            assert np.abs(shown.to_ndarray(format="rgb24").astype(int) - frame.image).mean() < 3


def test_the_timeline_has_faults_and_states_on_the_runs_clock(run):
    spans = {
        (s["row"], s["kind"], round(s["start"], 1), round(s["end"], 1))
        for s in json.loads(embedded(run[1], "data"))["spans"]
    }
    assert spans >= {
        ("phase", "pursuit", 1.0, 5.0),
        ("obs1", "hold", 2.5, 4.0),
        ("camera-black", "fault", 2.5, 4.0),
        ("orders", "order", 2.0, 3.0),
        ("wind", "fault", 0.0, 5.4),
        ("radio outage", "fault", 3.0, 5.4),
    }


def test_the_map_is_given_the_obstacles_the_fence_and_the_pads(run):
    site = json.loads(embedded(run[1], "data"))["site"]
    building, keep_out = site["areas"]
    assert (building["kind"], building["outline"]) == ("building", [[5, 10], [1, 10], [1, 8], [5, 8]])
    assert np.linalg.norm(np.subtract(keep_out["outline"], [-20, 0]), axis=1) == pytest.approx(2, abs=0.01)
    assert sorted(site["fence"]) == [[-40, -40], [-40, 40], [40, -40], [40, 40]]
    assert site["pads"] == [[10, 0], [-5, 8.66], [-5, -8.66]]


def test_the_timeline_says_what_became_of_each_frame(run):
    assert json.loads(embedded(run[1], "data"))["frameBars"][:2] == [
        [["measured", 1.0, 5.0]],
        [["measured", 1.0, 2.5], ["no_frame", 2.5, 4.0], ["measured", 4.0, 5.0]],
    ]


@pytest.mark.parametrize("has_summary", [True, False])
def test_the_frames_from_before_and_at_the_first_cause_are_shown(has_summary, run, tmp_path):
    flight, folder = run
    for name in ("run.mcap", "scenario.yaml", *(["summary.json"] if has_summary else [])):
        (tmp_path / name).symlink_to(folder / name)
    write_report(tmp_path)
    shown = re.findall(
        'data:image/jpeg;base64,([^"]*)', (tmp_path / "report.html").read_text(encoding="utf-8")
    )
    expected = [sensors.frame.jpeg for index in (15, 25) for sensors in flight[index].sensors.values()]
    assert list(map(base64.b64decode, shown)) == expected


def test_a_page_that_is_not_read_back_is_the_one_that_is(tmp_path):
    folder = write(tmp_path, SETTINGS, steps(SETTINGS), record=True).folder
    at_once = (folder / "report.html").read_bytes()
    write_report(folder)
    assert (folder / "report.html").read_bytes() == at_once


def test_every_table_comes_as_csv_and_as_latex(run):
    page = (run[1] / "report.html").read_text(encoding="utf-8")
    files = {
        name: unquote(text) for name, text in re.findall('download="([^"]*)" href="[^,]*,([^"]*)"', page)
    }
    assert len(files) == 2 * page.count("<table>")
    metrics = {row["Name"]: row["Value"] for row in csv.DictReader(io.StringIO(files["metrics.csv"]))}
    assert float(metrics["position_rmse_m"]) == read_summary(run[1]).metrics["position_rmse_m"]
    assert MARKUP in [row["Why"] for row in csv.DictReader(io.StringIO(files["events.csv"]))]
    assert r"obs1 & $15$ & $0$" in files["misses.tex"]


def test_thinning_a_long_run_keeps_its_worst_error(run, tmp_path, monkeypatch):
    for name in ("run.mcap", "scenario.yaml", "summary.json"):
        (tmp_path / name).symlink_to(run[1] / name)
    monkeypatch.setattr(series, "MAX_POINTS", 12)
    write_report(tmp_path)
    errors = json.loads(embedded(tmp_path, "data"))["positionError"][0]
    assert len(errors) <= 12 and max(filter(None, errors)) == pytest.approx(
        np.linalg.norm([1.1, 0.8, 1.2]), abs=1e-3
    )


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_page_works_offline_in_a_browser(run, tmp_path):
    cursors = "[...document.querySelectorAll('.cursor')].map((cursor) => cursor.offsetLeft)"
    videos = "[...document.querySelectorAll('video')]"
    with Browser(tmp_path / "profile") as page:
        page.open(run[1] / "report.html")
        assert page.evaluate("document.querySelector('h1').textContent") == f"failed {MARKUP}"
        assert page.evaluate("document.querySelectorAll('img, a[href=x]').length") == 0

        assert not page.evaluate("document.querySelector('#links .main-svg')")  # It is not on the screen yet.

        page.click("#show-site")
        page.until("document.getElementById('paths-plan').layout?.yaxis.range[1] > 40")
        for name, words in (("paths", "keep-out"), ("timeline", "no frame"), ("frame-5", "image/jpeg")):
            svg = page.download(f"[data-svg={name}]", tmp_path / f"{name}.svg")
            assert ElementTree.fromstring(svg).tag == "{http://www.w3.org/2000/svg}svg" and words in svg
        assert page.download("[download='gates.csv']", tmp_path / "gates.csv").startswith("Gate,Value")

        page.evaluate("dispatchEvent(new Event('beforeprint')); dispatchEvent(new Event('afterprint'))")
        assert page.evaluate("[...document.querySelectorAll('.plot')].every((plot) => plot.data.length)")
        page.click("#separation .chart", across=0.3)
        page.until("clock.t < 2")
        before = page.evaluate(cursors)
        page.click(".failures a")
        page.until(
            f"clock.t == 2.5 && {videos}.every((v) => !v.seeking && Math.abs(v.currentTime - 2.05) < 0.01)"
        )
        after = page.evaluate(cursors)
        assert len(set(before)) == len(set(after)) == 1 and after[0] > before[0]
        page.until(
            "document.querySelectorAll('figcaption')[1].textContent == 'obs1 · hold · target not found'"
        )
        # The red of the background tells the frame: 120, and one more each step.
        red = "document.querySelector('figure canvas').getContext('2d').getImageData(5, 230, 1, 1).data[0]"
        page.until(f"Math.abs({red} - 145) <= 3")

        page.click("#play")
        page.until(f"clock.t > 3 && {videos}.every((video) => video.played.length && !video.error)")
        assert page.evaluate(cursors)[0] > after[0]
        assert [url for url in page.requests() if not url.startswith(("blob:", "data:"))] == [
            (run[1] / "report.html").as_uri()
        ]
        assert page.errors() == []
