import re
import struct
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sttr_sitl.core.errors import InputError
from sttr_sitl.formats import tables
from sttr_sitl.formats.tracks import gpx as gpx_reader
from sttr_sitl.formats.tracks.registry import read_any_track
from tests.formats.flights import EPOCH_S, TIMES, fixes, flight, gpx, iso, ned, table

quick = settings(max_examples=60, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))


def forms(t, p):
    level, us = np.tile([0, 0, 0, 1], (len(t), 1)), np.round(t * 1e6).astype(int)
    ns, geo = us * 1000 + EPOCH_S * 10**9, fixes(p)
    mavlink = np.round(geo * (1e7, 1e7, 1e3)).astype(int)
    fields = ",".join(f"GLOBAL_POSITION_INT.{name}" for name in ("time_boot_ms", "lat", "lon", "alt"))
    dates = [iso(each).replace("T", " ")[:-1] for each in t]
    clock = [each[11:] for each in dates]
    noon = [f"{datetime(2024, 1, 1, 11, 59, 55) + timedelta(seconds=s):%I:%M:%S.%f %p}" for s in t]
    return {
        "own": table("t,px,py,pz", t, p),
        "own, in ms": table("t (ms),px,py,pz", t * 1e3, p),
        "own, in epoch ms": table("t,px,py,pz", (t + EPOCH_S) * 1e3, p),
        "xyz": table("Time,X,Y,Z", t, p),
        "units in names": table("time_ms,pos_x_cm,pos_y_cm,pos_z_cm", t * 1e3, p * 100),
        "row of units": table("time,x,y,z\nms,mm,mm,mm", t * 1e3, p * 1000),
        "row of no units": table("time,lat,lon,alt\n-,-,-,-", t, geo),
        "named NED": table("t,north,east,down", t, ned(p)),
        "rostopic": table(
            "%time,field.header.stamp,field.pose.position.x,field.pose.position.y,field.pose.position.z",
            *(ns * 0 + 7, ns, p),
        ),
        "TUM": table("# a flight\n# timestamp tx ty tz qx qy qz qw", t + EPOCH_S, p, level, delimiter=" "),
        "TUM with a remark": table("# timestamp tx ty tz qx qy qz qw (in m)", t, p, level, delimiter=" "),
        "bare TUM": table("", t + EPOCH_S, p, level, delimiter=" "),
        "EuRoC": table("#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m]", ns, p),
        "ulog2csv": table("timestamp,x,y,z,xy_valid,z_valid", us + 10**7, ned(p), us * 0 + 1, us * 0 + 1),
        "ulog2csv, global": table("timestamp,timestamp_sample,lat,lon,alt", us, us, geo),
        "geodetic": table("time,lat,lon,alt", t, geo),
        "dated": table(
            "Date time;Longitude (deg);Latitude (deg);Altitude (ft)",
            list(map(iso, t)),
            geo[:, [1, 0, 2]] / (1, 1, 0.3048),
            delimiter=";",
        ),
        "above the ground": table("t,lat,lon,alt,rel_alt", t, geo * (1, 1, 0), p[:, 2]),
        "mavlogdump POS": table("timestamp,TimeUS,Lat,Lng,Alt,RelHomeAlt", t + EPOCH_S, us, geo, p[:, 2]),
        "mavlogdump tlog": table(f"timestamp,{fields}", t * 0 + EPOCH_S, us // 1000, mavlink),
        "GPX": gpx(t, geo),
        "QGroundControl": table(
            "Timestamp,altitudeRelative,altitudeAMSL,flightTime,gps.lat,gps.lon,"
            "localPosition.x,localPosition.y,localPosition.z\n"
            "2023-11-14 22:13:19.000,--.--,--.--,00:00:00,--.-------,--.-------,--.-,--.-,--.-",
            *(dates, p[:, 2], geo[:, 2], clock, geo[:, :2], ned(p)),
        ),
        "QGroundControl, local": table(
            "Timestamp,altitudeRelative,localPosition.x,localPosition.y,localPosition.z", dates, t * 0, ned(p)
        ),
        "a script's local position": table("t,local_position.x,local_position.y,local_position.z", t, p),
        "mavlogdump, local": table(
            ",".join(f"LOCAL_POSITION_NED.{name}" for name in ("time_boot_ms", *"xyz")), us // 1000, ned(p)
        ),
        "DJI record": table(
            "sep=,\nCUSTOM.updateTime [local],OSD.flyTime,OSD.flyTime [s],HOME.latitude,HOME.longitude,"
            "OSD.latitude,OSD.longitude,OSD.altitude [ft],OSD.height [ft]",
            *(noon, ["0m 1.0s"] * len(t), t, geo[:, :2] * 0 + 1, geo[:, :2], t * 0 + 280, p[:, 2] / 0.3048),
        ),
        "DJI record, by the clock": table(
            "CUSTOM.updateTime [local],OSD.latitude,OSD.longitude,OSD.height [m]", noon, geo[:, :2], p[:, 2]
        ),
        "Airdata": table(
            "time(millisecond),datetime(utc),latitude,longitude,height_above_takeoff(feet)",
            *(t * 1e3, dates, geo[:, :2], p[:, 2] / 0.3048),
        ),
        "Motive": table(
            "Format Version,1.25,Take Name,hall,Length Units,Millimeters\n\n"
            f",Type{',Marker' * 3}{',Rigid Body' * 6}\n,Name{',stray' * 3}{',quad' * 6}\n"
            f",{',Position' * 3}{',Rotation' * 3}{',Position' * 3}\nFrame,Time (Seconds){',X,Y,Z' * 3}",
            *(np.arange(len(t)), t, p * 0 + 5, p * 0 + 30, p[:, [0, 2, 1]] * (1e3, 1e3, -1e3)),
        ),
        "quaternion first": table("t,w,x,y,z,error,x,y,z", t, level[:, ::-1], t * 0, p),
        "quaternion last": table("t,x,y,z,x,y,z,w", t, p, level),
    }


FORMS = forms(TIMES, flight(TIMES))


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "flown").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_any_track(tmp_path / "flown")

    return read


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_every_form_gives_the_flight(read, form, encoding, ending):
    track = read(FORMS[form].replace("\n", ending).encode(encoding))
    assert track.times - track.times[0] == pytest.approx(TIMES, abs=1e-5)
    assert track.positions == pytest.approx(flight(TIMES), abs=0.012)
    assert not track.warnings


@quick
@given(st.sampled_from(list(FORMS)), st.integers(0, 2**32 - 1), st.integers(3, 40))
def test_any_flight_comes_back_from_any_form(read, form, seed, count):
    rng = np.random.default_rng(seed)
    times = np.append(0, rng.integers(1, 500, count).cumsum()) / 1e3
    positions = np.vstack([np.zeros(3), rng.uniform((-50, -50, 0), 50, (count, 3))])
    track = read(forms(times, positions)[form])
    assert track.times - track.times[0] == pytest.approx(times, abs=1e-5)
    assert track.positions == pytest.approx(positions, abs=0.02)


@settings(quick, max_examples=300)
@given(
    st.sampled_from(list(FORMS)),
    st.integers(0, 600),
    st.integers(0, 30),
    st.text(',;"\n.e-9 <:x', max_size=4),
)
def test_damage_gives_a_sound_track_or_an_input_error(read, form, start, length, junk):
    text = forms(TIMES[::10], flight(TIMES[::10]))[form]
    try:
        track = read(text[:start] + junk + text[start + length :])
    except InputError as error:
        assert "flown" in str(error)
    else:
        assert (np.diff(track.times) > 0).all() and np.isfinite(track.positions).all()


def test_fixes_a_second_apart_are_joined_by_a_curve(read):
    track = read(gpx(TIMES[::5], fixes(flight(TIMES[::5]))))
    assert track.times - EPOCH_S == pytest.approx(TIMES, abs=1e-5)
    assert track.positions[35:-5] == pytest.approx(flight(TIMES)[35:-5], abs=0.07)


def test_rows_before_the_fix_are_left_out(read):
    track = read(FORMS["geodetic"].replace("alt\n", "alt\n-2,0,0,0\n-1,,,\n"))
    assert track.positions == pytest.approx(flight(TIMES), abs=0.01)


def test_a_track_that_starts_in_the_air_counts_from_its_landing_or_warns(read):
    landing = flight(TIMES)[::-1]
    assert read(gpx(TIMES, fixes(landing))).positions[:, 2] == pytest.approx(landing[:, 2], abs=0.01)
    assert "starts in motion" in read(gpx(TIMES[40:], fixes(flight(TIMES[40:])))).warnings[0]


def test_ulog2csv_s_flags_and_resets_count(read, caplog):
    after, valid = TIMES >= 9, (TIMES >= 1).astype(int)
    stepped = ned(flight(TIMES)) + np.outer(after, (20, -5, 0)) + np.outer(1 - valid, (99, 0, 0))
    header = "timestamp,x,y,z,delta_xy[0],delta_xy[1],xy_reset_counter,xy_valid"
    track = read(table(header, TIMES * 1e6, stepped, np.outer(after, (20, -5, 1)), valid))
    assert track.positions == pytest.approx(flight(TIMES[5:]))
    assert "reset its position by 20.6 m at 9.00 s" in caplog.text


LAUGHS = '<?xml version="1.0"?><!DOCTYPE gpx [<!ENTITY a "1"><!ENTITY b "&a;&a;">]><gpx>&b;</gpx>'
MISTAKES = {
    "entities, which are not expanded": LAUGHS,
    "line 5: not valid XML": "\n".join(FORMS["GPX"].splitlines()[:5]),
    "no <time>": FORMS["GPX"].replace("time>", "name>"),
    "no <ele>": FORMS["GPX"].replace("ele>", "sat>"),
    "no track points": FORMS["GPX"].replace("trkpt", "wpt"),
    "line 3: the time is .noon": FORMS["GPX"].replace("<time>", "<time>noon "),
    "line 3: lat is 'south": FORMS["GPX"].replace('lat="', 'lat="south'),
    "latitude and longitude swapped": FORMS["geodetic"].replace("lat,lon", "lon,lat"),
    "line 2: the time is '04/05/2024 10:30:00'": "time,x,y,z\n04/05/2024 10:30:00,0,0,0\n",
    "should be in one of m": FORMS["xyz"].replace("X", "X (yd)"),
    "look like microseconds": table("time,x,y,z", TIMES * 1e6, flight(TIMES)),
    "line 1: the header 'time,lat,lon' lacks a column for the height": table(
        "time,lat,lon", TIMES, fixes(flight(TIMES))[:, :2]
    ),
    "lacks a column for the time": "when,lat,lon,alt\n0,1,2,3\n",
    "lacks a column for the position": "time,speed\n0,1\n",
    "line 3: 'here' should be a latitude and a longitude": "Time,GPS,Alt(m)\n0,1.5 2.5,0\n1,here,0\n",
    "X, Y and Z are rotations": "Format Version,1.23,Take Name,a\n,Rotation\nTime,X,Y,Z,W\n0,0,0,0,1\n",
    "the header 't,px,py' lacks pz": "t,px,py\n0,1,2\n",
    "found no header line. It needs a time, and": "1,2,3\n4,5,6\n",
    "telemetry log .*GLOBAL_POSITION_INT": struct.pack(">Q", EPOCH_S * 10**6) + b"\xfd" + bytes(20),
    "waypoint file. It has no times": "QGC WPL 110\n0\t1\t0\t16\t0\t0\t0\t0\t47\t8\t10\t1\n",
    "QGroundControl plan": '{\n "fileType": "Plan",\n "mission": {}}',
    "a KML file": '<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"></kml>',
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_mistake_is_named(read, cause):
    with pytest.raises(InputError, match=f"flown.*{cause}"):
        read(MISTAKES[cause])


@pytest.mark.parametrize(("form", "limit"), [("GPX", gpx_reader.MAX_BYTES), ("TUM", tables.MAX_BYTES)])
def test_a_file_past_its_limit_is_refused_unread(tmp_path, form, limit):
    with (tmp_path / "flown").open("w") as file:
        file.write(FORMS[form])
        file.truncate(limit + 1)  # sparse
    with pytest.raises(InputError, match=f"larger than the limit of {limit // 10**6} MB"):
        read_any_track(tmp_path / "flown")


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text.replace("<ele>", "<fix>rtk</fix><sat>many</sat><ele>"),
        lambda text: re.sub(r"<(/?)(?=\w)", r"<\1g:", text),
        lambda text: re.sub(r'(lat="|lon="|<ele>)(-?\d+)\.', r"\1\2,", text),
        lambda text: text.replace("Z</time>", "</time>"),
        lambda text: text.replace('"1.0"?>', '"1.0" encoding="UTF-16"?>'),
        lambda text: text.replace("<trk>", "<trk/><trk>"),
    ],
)
def test_gpx_that_strays_from_the_standard_gives_the_flight(read, edit):
    track = read(edit(FORMS["GPX"]))
    assert track.times - EPOCH_S == pytest.approx(TIMES, abs=1e-5)
    assert track.positions == pytest.approx(flight(TIMES), abs=0.012)


@pytest.mark.parametrize("cell", ["{} {}", '"{}, {}"', '"{},{}"'])
def test_a_transmitter_s_log_has_both_degrees_in_one_cell_and_repeats_each_fix(read, cell):
    times = np.arange(201) / 10
    held = fixes(flight(np.floor(times * 2.5 + 1e-6) / 2.5))
    cells = ["", *(cell.format(*fix) for fix in held[1:])]
    clock = [iso(t)[11:-1] for t in times]
    header = "Date,Time,RQly(%),GPS,Alt(m)"
    track = read(table(header, ["2024-05-04"] * len(times), clock, times * 0, cells, held[:, 2]))
    error = np.linalg.norm(track.positions - flight(times[1:]), axis=1)
    assert error.max() < 0.05


def test_a_vicon_export_s_times_come_from_its_frame_rate(read):
    title = "Objects\n5\n,,Global Angle quad:quad\nFrame,Sub Frame,RX,RY,RZ,TX,TY,TZ\n,,rad,rad,rad,mm,mm,mm"
    track = read(table(title, np.arange(len(TIMES)), TIMES * 0, flight(TIMES) * 0, flight(TIMES) * 1e3))
    assert track.times == pytest.approx(TIMES) and track.positions == pytest.approx(flight(TIMES))


def test_a_motive_export_with_z_up_shows_it_by_the_floor(read, caplog):
    southwards = flight(TIMES) * (1, -1, 1)
    title = "Format Version,1.23,Length Units,Meters\n,Position,Position,Position\nTime (Seconds),X,Y,Z"
    assert read(table(title, TIMES, southwards)).positions == pytest.approx(southwards)
    assert "Z is taken to point up" in caplog.text


@pytest.mark.parametrize("header", ["t,x,y,z,n,x,y,z", "t,x,y,z,w,x,y,z"])
def test_of_repeated_columns_that_nothing_tells_apart_the_first_is_flown_with_a_warning(read, header):
    track = read(table(header, TIMES, flight(TIMES), TIMES, flight(TIMES) + 9))
    assert track.positions == pytest.approx(flight(TIMES))
    assert "2 sets of the columns 'x,y,z'. The one from column 2 is flown" in track.warnings[0]
