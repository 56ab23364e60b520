"""Places in degrees, plans and KML files all become metres from one origin."""

import json
import zipfile

import numpy as np
import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.scenario.load import apply_overrides, dump_scenario, load_resolved, load_scenario
from sttr_sitl.scenario.warnings import scenario_warnings
from sttr_sitl.sim.track import load_track
from tests.formats.maps import HOME, degrees, folder, item, kml, placemark, plan

FENCE = [(-60, -60), (90, -60), (90, 20), (30, 20), (30, 80), (-60, 80)]
SHED = [(10, 20), (22, 20), (22, 28), (10, 28)]
PADS = [(-30, 0), (-30, 8), (-30, 16)]
LEG = [item(16, (0, 0, 10)), item(16, (20, 0, 10))]
MAST_NOTES = "<description><![CDATA[<div>radius 0.5<br>Height: 30 m</div>]]></description>"
SITE_KML = kml(
    placemark("Origin", "Point", [(0, 0, HOME[2])]),
    folder("Pads", *(placemark(f"Untitled Placemark {i}", "Point", [pad]) for i, pad in enumerate(PADS))),
    placemark("Geofence", "Polygon", FENCE),
    placemark("Unbenannter Pfad", "LineString", [(0, 0), (40, -10)]),
    placemark("Cue, 9 m", "Point", [(2, 3)]),
    folder(
        "Buildings",
        placemark("Shed", "Polygon", [(*corner, 7) for corner in SHED], "relativeToGround"),
        placemark("Oak tree 2, r=3,5 m, 50 ft", "Point", [(50, 5, 415)]),
        placemark("Radio mast", "Point", [(0, -40)], extra=MAST_NOTES),
    ),
    placemark("No-fly zone", "Polygon", [(east - 60, north) for east, north in SHED]),
    placemark("Lunch", "Point", [(5, 5)]),
)


def near(values):
    return pytest.approx(np.array(values, dtype=float), abs=0.02)


@pytest.fixture
def load(tmp_path):
    def with_map(text, settings="", overrides=()):
        (tmp_path / "map").write_bytes(text if isinstance(text, bytes) else text.encode())
        (tmp_path / "site.yaml").write_text(f"site: map\n{settings}")
        return load_scenario(tmp_path / "site.yaml", overrides)

    return with_map


def stops(scenario):
    return np.array([(*stop.place_m, stop.height_m) for stop in scenario.target.route], dtype=float)


def test_every_place_may_be_given_in_degrees(tmp_path):
    settings = {
        "world": {
            "origin": HOME,
            "obstacles": [{"kind": "tree", "centre_deg": degrees(50, 5), "radius_m": 3, "top_m": 9}],
        },
        "observers": {"pads_deg": [degrees(*pad) for pad in PADS]},
        "target": {
            "waypoints_deg": [[*degrees(1, 2), 8], [*degrees(30, 2), 9]],
            "route": [{"place_deg": degrees(7, -7)}],
            "cue_deg": [*degrees(3, 4), 10],
        },
        "safety": {
            "fence_corners_deg": [degrees(*corner) for corner in FENCE],
            "keep_out": [{"centre_m": [1, 1], "radius_m": 1}, {"centre_deg": degrees(-9, 40), "radius_m": 2}],
        },
    }
    (file := tmp_path / "site.yaml").write_text(json.dumps(settings))
    scenario = load_scenario(file)
    assert scenario.world.obstacles[0].centre_m == near((50, 5))
    assert scenario.observers.pads_m == near(PADS)
    assert scenario.target.waypoints == near([(1, 2, 8), (30, 2, 9)])
    assert scenario.target.route[0].place_m == near((7, -7))
    assert scenario.target.cue_m == near((3, 4, 10))
    assert scenario.safety.fence_corners_m == near(FENCE)
    assert [each.centre_m for each in scenario.safety.keep_out] == near([(1, 1), (-9, 40)])
    assert load_scenario(file, ["target.cue_m=[1,1,1]"]).target.cue_m == (1, 1, 1)
    assert load_scenario(file, ["observers.pads_deg=null"]).observers.pads_m is None
    assert apply_overrides(scenario, {"target.cue_deg": [*degrees(8, 8), 5]}).target.cue_m == near((8, 8, 5))


def test_without_an_origin_the_first_place_is_the_origin():
    scenario = load_scenario(overrides={"observers.pads_deg": [degrees(*pad) for pad in PADS]})
    assert scenario.world.origin == pytest.approx((*degrees(*PADS[0]), 0))
    assert scenario.observers.pads_m == near([(0, 0), (0, 8), (0, 16)])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("target: {cue_deg: [6.6, 46.5, 9]}", r"line 2: target.cue_deg: .* Are the two swapped"),
        (
            "target: {cue_deg: [146.5, 6.6, 9]}",
            "line 2: target.cue_deg.0: should be less than or equal to 90",
        ),
        ("target: {cue_deg: [46.5, 6.6, 9], cue_m: [0, 0, 9]}", "give this or cue_m, not both"),
        ("observers: {pads_deg: [[46.5, 6.6]]}", "line 2: observers.pads_m: should hold one pad for each"),
        ("site: nowhere.kml", "nowhere.kml: No such file"),
    ],
)
def test_a_wrong_place_is_refused_with_its_line(tmp_path, settings, cause):
    (file := tmp_path / "site.yaml").write_text(f"world: {{origin: [46.5, 6.6, 0]}}\n{settings}")
    with pytest.raises(InputError, match=cause):
        load_scenario(file)


def test_a_users_world_must_state_the_origin_that_degrees_count_from(load):
    with pytest.raises(InputError, match=r"world.file: places in degrees need world.origin"):
        load(plan(LEG), "world: {file: field.sdf}")


def test_a_mission_becomes_a_route_with_its_heights_speeds_and_holds(load):
    survey = {"Items": [item(16, (40, 30, 15)), item(206, first=25), item(16, (20, 30, 15))]}
    items = [
        item(22, (5, 0, 10)),
        item(16, (20, 0, HOME[2] + 12), frame=0, first=3),
        item(178, first=1, second=7),
        item(19, (40, 0, 14), frame=10, first=5),
        item(93, first=2),
        item(178, first=2, second=1),
        {"type": "ComplexItem", "complexItemType": "survey", "TransectStyleComplexItem": survey},
        item(20),
        item(16, (99, 99, 99)),
    ]
    scenario = load(plan(items))
    flown = [(0, 0, 10), (5, 0, 10), (20, 0, 12), (40, 0, 14), (40, 30, 15), (20, 30, 15), (0, 0, 15)]
    assert stops(scenario) == near(flown)
    assert [stop.speed_m_s for stop in scenario.target.route] == [None] * 3 + [7] * 4
    assert [stop.hold_s for stop in scenario.target.route] == [0, 0, 3, 7, 0, 0, 0]
    assert (scenario.target.path, scenario.target.speed_m_s, scenario.world.origin) == ("route", 4, HOME)
    assert scenario_warnings(scenario) == []


def test_jumps_repeat_and_a_landing_ends_the_route_in_the_air(load):
    items = [*LEG, item(177, first=1, second=2), item(21, (20, 9, 0))]
    assert stops(load(plan(items))) == near([(0, 0, 10), (20, 0, 10)] * 3 + [(20, 9, 10)])


def test_a_plans_geofence_and_rally_points_become_the_fence_volumes_and_pads(load, caplog):
    scenario = load(plan(LEG, [(True, FENCE), (False, SHED)], [(False, (-20, -30), 6)], rally=PADS))
    box, cylinder = scenario.safety.keep_out
    assert scenario.safety.fence_corners_m == near(FENCE)
    assert (*box.centre_m, *box.size_m, *cylinder.centre_m, cylinder.radius_m) == near(
        (16, 24, 12, 8, -20, -30, 6)
    )
    assert scenario.observers.pads_m == near(PADS)
    scenario = load(plan(LEG, circles=[(True, (10, 0), 80)], rally=PADS[:1]))
    assert scenario.safety.fence.depths(np.array([10.0, 0.0])) == pytest.approx(79.7, abs=0.3)
    assert scenario.observers.pads_m is None and "pads for only 1 of the 3 observers" in caplog.text


@pytest.mark.parametrize("form", ["kml", "utf-16", "kmz"])
def test_placemarks_take_their_roles_from_their_names_and_folders(load, tmp_path, caplog, form):
    with zipfile.ZipFile(tmp_path / "site.kmz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", SITE_KML)
    saved = {
        "kml": SITE_KML,
        "utf-16": SITE_KML.encode("utf-16"),
        "kmz": (tmp_path / "site.kmz").read_bytes(),
    }
    scenario = load(saved[form])
    shed, oak, mast = scenario.world.obstacles
    assert (shed.kind, oak.kind, mast.kind) == ("building", "tree", "mast")
    assert (*shed.centre_m, *shed.size_m, shed.top_m) == near((16, 24, 12, 8, 7))
    assert (*oak.centre_m, oak.radius_m, oak.top_m, mast.radius_m, mast.top_m) == near(
        (50, 5, 3.5, 15.24, 0.5, 30)
    )
    assert [(*each.centre_m, each.top_m) for each in scenario.safety.keep_out] == near([(-44, 24, 1000)])
    assert scenario.observers.pads_m == near(PADS)
    assert scenario.safety.fence_corners_m == near(FENCE)
    assert scenario.target.cue_m == near((2, 3, 9))
    assert stops(scenario)[:, :2] == near([(0, 0), (40, -10)]) and np.isnan(stops(scenario)[:, 2]).all()
    assert "not used: 'Lunch'" in caplog.text


def test_altitudes_above_the_sea_count_from_the_origin_or_else_from_the_lowest(load, caplog):
    line = kml(placemark("Flight Path", "LineString", [(0, 0, 415), (0, 0, 425), (9, 0, 427)], "absolute"))
    assert stops(load(line, f"world: {{origin: {list(HOME)}}}"))[:, 2] == near([3, 13, 15])
    assert stops(load(line))[:, 2] == near([10, 12])
    assert "415 m above sea level is taken for the ground" in caplog.text


def test_a_files_own_keys_win_over_its_map_and_the_map_over_what_it_extends(load):
    own = "world: {obstacles: [{kind: mast, centre_m: [9, 9], radius_m: 1, top_m: 5}]}\ntarget: {path: hover}"
    scenario = load(SITE_KML, own, ["world.obstacles.1.top_m=20", "observers.pads_m.0.0=-35"])
    assert [each.top_m for each in scenario.world.obstacles] == near([5, 20, 15.24, 30])
    assert scenario.observers.pads_m == near([(-35, 0), *PADS[1:]])
    assert (scenario.target.path, scenario.target.route) == ("hover", ())
    scenario = load(SITE_KML, "extends: sortie")
    assert (len(scenario.world.obstacles), scenario.target.path, scenario.target.file) == (3, "route", None)


def test_maps_and_a_gps_track_share_one_origin_and_a_stored_scenario_needs_no_map(tmp_path):
    (tmp_path / "fence.plan").write_text(plan(polygons=[(True, FENCE)]))
    (tmp_path / "pads.kml").write_text(kml(*(placemark("pad", "Point", [pad]) for pad in PADS)))
    rows = [f"{t},{','.join(map(str, degrees(12 + t, -5)))},8" for t in range(0, 30, 3)]
    (tmp_path / "gps.csv").write_text("\n".join(["t,lat,lon,rel_alt", *rows]))
    (tmp_path / "site.yaml").write_text("site: [pads.kml, fence.plan]\ntarget: {path: track, file: gps.csv}")
    scenario = load_scenario(tmp_path / "site.yaml")
    assert scenario.observers.pads_m == near(PADS)
    assert load_track(scenario.target).positions[0] == near((12, -5, 8))
    (tmp_path / "stored.yaml").write_text(dump_scenario(scenario))
    (tmp_path / "pads.kml").unlink()
    assert load_resolved(tmp_path / "stored.yaml") == load_scenario(tmp_path / "stored.yaml") == scenario


SCAN = {"type": "ComplexItem", "complexItemType": "StructureScan"}
BAD_MAPS = {
    "line 2: not valid JSON": '{"fileType": "Plan",\n,}',
    "not a QGroundControl plan": '{"type": "FeatureCollection"}',
    "save it as a plan": "QGC WPL 110\n",
    "mission.items.0.params.0: should be a valid number": plan([item(16, (0, 0, 9), first="x")]),
    "mission.items.2: the file lists no waypoints for this 'StructureScan'": plan([*LEG, SCAN]),
    "its frame, 1, has no latitude": plan([item(16, (0, 0, 9), frame=1)]),
    "jumps to item 9": plan([*LEG, item(177, first=9, second=1)]),
    "past the limit of 2000 waypoints": plan([*LEG, item(177, first=1, second=1e9)]),
    "geoFence.circles.0: this is a second fence": plan(LEG, [(True, FENCE)], [(True, (0, 0), 50)]),
    "geoFence.polygons.0: the edges": plan(LEG, [(True, [(0, 0), (50, 50), (50, 0), (0, 50)])]),
    "mission: target.route.2.speed_m_s": plan([*LEG, item(178, second=50), item(16, (0, 0, 9))]),
    "not valid XML": SITE_KML[:-20],
    "declares XML entities": '<!DOCTYPE kml [<!ENTITY a "b">]><kml>&a;</kml>',
    "archive is damaged": b"PK\x03\x04 cut off",
    "none of its placemarks says what it is": kml(placemark("Untitled Polygon", "Polygon", FENCE)),
    "'Tree': a pin for a tree needs a radius": kml(placemark("Tree", "Point", [(0, 0)])),
    "'House': a building needs a height": kml(placemark("House", "Polygon", [(*c, 412) for c in SHED])),
    "this is an open line": kml(placemark("Hedge 3 m", "LineString", SHED)),
    "is not longitude,latitude": SITE_KML.replace("6.6,46.5", "6.6;46.5"),
    "never rises 1 m": kml(placemark("Path", "LineString", [(0, 0, 430), (9, 0, 430)], "absolute")),
}


@pytest.mark.parametrize("cause", BAD_MAPS)
def test_a_bad_map_is_refused_with_its_name_and_the_cause(load, tmp_path, cause):
    with pytest.raises(InputError) as refusal:
        load(BAD_MAPS[cause])
    assert str(refusal.value).startswith(str(tmp_path / "map")) and cause in str(refusal.value)


def test_a_plans_fence_serves_although_its_mission_cannot_be_read(load):
    scenario = load(plan([SCAN], [(True, FENCE)]), "target: {path: eight}")
    assert scenario.safety.fence_corners_m == near(FENCE)


def test_a_note_says_which_of_the_files_own_keys_hide_a_part_of_its_map(load, caplog):
    scenario = load(SITE_KML, "target: {path: eight}\nsafety: {fence_corners_m: null}")
    assert scenario.safety.fence_corners_m is None
    assert "safety.fence_corners_m is set, so no fence" in caplog.text and "so no path" in caplog.text
