import csv
import gzip
import math
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Estimate, Measurement
from sttr_sitl.formats import tables
from sttr_sitl.formats.logs import (
    EstimateWriter,
    MeasurementWriter,
    Miss,
    TruthWriter,
    read_measurements,
    read_track,
    read_truth,
)
from sttr_sitl.formats.tables import parse_number
from tests.paths import SHARED

DATA = SHARED / "data"
HEADER = "t,observer,px,py,pz,vx,vy,vz,gx,gy,gz,hx,hy,hz"
ROWS = [
    "0.1,Süd,-3.5,1256.25,2,0.5,0,0,0.6,-0.8,0,0.04,0.03,-0.125",
    "0.1,north,45.5,2,3,0,0,0,0,0.6,0.8,,,",
    "0.2,Süd,-3.25,1256.5,2,0.5,0,0,,,,,,",
    "0.2,north,45.5,2,3,0,0,0,1,0,0,0,0.25,0.5",
]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
EXPECTED = [
    (0.1, "Süd", [-3.5, 1256.25, 2], [0.5, 0, 0], [0.6, -0.8, 0], [0.04, 0.03, -0.125]),
    (0.1, "north", [45.5, 2, 3], [0, 0, 0], [0, 0.6, 0.8], None),
    (0.2, "north", [45.5, 2, 3], [0, 0, 0], [1, 0, 0], [0, 0.25, 0.5]),
]
quick = settings(max_examples=60, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))


def per_line(change):
    return "".join(change(line.split(",")) + "\n" for line in CLEAN.splitlines())


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": per_line(lambda cells: ",".join(f'"{c.replace(".", ",")}"' for c in cells)),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1256", "1.256"),
    "spaces": CLEAN.replace(",", " , "),
    "upper-case header": CLEAN.replace(HEADER, HEADER.upper()),
    "units in the header": CLEAN.replace("t,observer,px", "t [s],Observer,P x (m)"),
    "row of units": CLEAN.replace(HEADER, HEADER + "\ns,,m,m,m,m/s,m/s,m/s,-,-,-,rad/s,rad/s,rad/s"),
    "commented header": "% " + CLEAN,
    "another order": per_line(lambda cells: ",".join(reversed(cells))),
    "extra columns": per_line(lambda cells: ",".join(["note", *cells, '"a, b"', ""])),
    "title": 'sep=,\nFlight 3, "west field\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "trailing empty cells left out": CLEAN.replace(",,,,,,\n", "\n").replace(",,,\n", "\n"),
    "unsorted": "\n".join([HEADER, *reversed(ROWS)]),
    "two files joined": CLEAN + CLEAN,
    "two titled files joined": 2 * ('\ufeffsep=,\nFlight 3, "west field\n# ' + CLEAN),
    "two files with units joined": 2 * CLEAN.replace(HEADER, HEADER + "\ns,,m,m,m,,,,,,,1/s,1/s,1/s"),
    "units spelled out": CLEAN.replace("t,", "t (seconds),", 1).replace("hz", "hz [rad/sec]"),
    "a column in two units": per_line(
        lambda cells: ",".join([*cells, cells[-1].replace("hz", "hz (deg/s)")])
    ),
    "NaN for a miss": per_line(lambda cells: ",".join(cell or "NaN" for cell in cells)),
    "#N/A for a miss": per_line(lambda cells: ",".join(cell or "#N/A" for cell in cells)),
    "long bearings": CLEAN.replace("0.6,-0.8,0", "30,-40,0").replace("0,0.6,0.8", "0,0.003,0.004"),
    "typographic minus": CLEAN.replace("-", "−"),
}


def save(folder, content):
    path = folder / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def plain(log):
    return [
        (m.t, m.observer, list(m.position), list(m.velocity), list(m.bearing.round(12)), m.rate)
        if m.rate is None
        else (m.t, m.observer, list(m.position), list(m.velocity), list(m.bearing.round(12)), list(m.rate))
        for m in log.measurements
    ]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(tmp_path, form):
    log = read_measurements(save(tmp_path, FORMS[form]))
    assert plain(log) == EXPECTED
    assert (list(log.times), log.observers) == ([0.1, 0.2], ("Süd", "north"))
    assert [(m.t, m.observer, list(m.position)) for m in log.misses] == [(0.2, "Süd", [-3.25, 1256.5, 2])]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Северная камера", "cp1251"), ("北側のカメラ", "cp932"), ("كاميرا", "utf-8"), ("カメラ 🎥", "utf-16")],
)
def test_names_in_any_script(tmp_path, caplog, name, encoding):
    log = read_measurements(save(tmp_path, CLEAN.replace("Süd", name).encode(encoding)))
    assert log.observers == ("north", name)
    assert (f"read as {encoding}" in caplog.text) == encoding.startswith("cp")


def test_epoch_seconds_are_kept(tmp_path):
    log = read_measurements(save(tmp_path, CLEAN.replace("\n0.", "\n1700000000.")))
    assert list(log.times) == [1700000000.1, 1700000000.2]
    assert [row[1:] for row in plain(log)] == [row[1:] for row in EXPECTED]


FIXED = HEADER + "".join(f"\n{t},a,0,0,0,0,0,0,1,0,0,0,0,0.123456" for t in range(120))
MISTAKES = {
    "line 5: the last row is cut off": CLEAN[:-13],
    "line 5: the last row is cut off. Complete": CLEAN.replace(",0,0.25,0.5\n", "\n"),
    "line 2: 13 cells, but the header has 14": CLEAN.replace(",0.03,", ",,").replace(",", " "),
    "line 3: a quotation mark is never": CLEAN.replace("north", '"north'),
    "line 121: the last row is cut off": FIXED[:-3],
    "line 5: hz has no value": CLEAN[:-4],
    "line 6: a second row for 'north' at t = 0.1, which differs from line 3": CLEAN
    + ROWS[1].replace("45", "9"),
    "line 5: the bearing is zero": CLEAN.replace("1,0,0,0,0.25", "0,0,0,0,0.25"),
    "line 5: a rate without a bearing": CLEAN.replace("1,0,0,0,0.25", ",,,0,0.25"),
    "line 3: a bearing needs the camera's position": CLEAN.replace("45.5,2,3,0,0,0,0,", ",,,,,,0,"),
    "line 3: px is '4x.5', which is not a number": CLEAN.replace("45.5", "4x.5"),
    "line 3: px is '4_5.5', which is not a number": CLEAN.replace("45.5", "4_5.5"),
    "line 3: px is infinite": CLEAN.replace("45.5", "inf"),
    "line 3: px is '1,045', but line 2 has '.' as its decimal mark": CLEAN.replace("45.5", '"1,045"'),
    "line 2: 23 cells, but the header has 14": CLEAN.replace(".", ","),
    "line 3: a quotation mark is never closed": CLEAN.replace("north", '"north', 1),
    "line 3: observer needs a name": CLEAN.replace("north", ""),
    "line 1: two columns are named px": CLEAN.replace("hz", "PX"),
    "lacks t. It needs": CLEAN.replace("t,", "stamp,", 1),
    "line 1: 't (ms)' should be in SI units": CLEAN.replace("t,", "t (ms),", 1),
    "line 1: 'hx (deg/s)' should be in SI units": re.sub("(h[xyz])", r"\1 (deg/s)", CLEAN),
    "line 6: a second header, unlike the first": CLEAN + CLEAN.replace("px,py", "py,px"),
    "compressed. Unpack it": gzip.compress(CLEAN.encode()),
    "line 2: t is too large to be in seconds": CLEAN.replace("\n0.", "\n170000000000"),
    "line 6: the times span more than the limit of 7 days": CLEAN + ROWS[0].replace("0.1", "1e6", 1),
    "line 1002: more than the limit of 1000 observers": HEADER
    + "".join(f"\n0,cam{i},0,0,0,0,0,0,,,,,," for i in range(1001)),
    "line 1: there are no rows": HEADER,
    "found no header line": "",
    "line 6: zero bytes": CLEAN + "\0" * 20,
    "line 4: this line is not UTF-8": CLEAN.encode().replace("0.2,Süd".encode(), "0.2,Süd".encode("cp1252")),
    "is cut off or damaged": CLEAN.encode("utf-16")[:-1],
    "a workbook": b"PK\x03\x04....",
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_name_file_line_and_cause(tmp_path, message):
    with pytest.raises(InputError, match=r"log\.csv.*" + re.escape(message)):
        read_measurements(save(tmp_path, MISTAKES[message]))


def test_missing_and_oversized_files(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_truth(tmp_path / "none.csv")
    with save(tmp_path, CLEAN).open("ab") as file:
        file.truncate(tables.MAX_BYTES + 1)  # sparse
    with pytest.raises(InputError, match="larger than the limit of 1000 MB"):
        read_measurements(tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("cell", "value"), [("1,234", 1.234), ("1,234.5", 1234.5), ("1 234,5", 1234.5), ("-,5E-2", -0.005)]
)
def test_number_spellings(cell, value):
    assert parse_number(cell)[0] == value


def test_a_track_gets_velocities_from_its_positions(tmp_path):
    track = read_track(save(tmp_path, "t px  py pz\n 2 6 0 1\n 0 0 0 1\n1.5 NaN NaN NaN\n 0.5 1.5 0 1\n"))
    assert (list(track.times), track.velocities_given) == ([0, 0.5, 2], False)
    np.testing.assert_allclose(track.velocities, [[3, 0, 0]] * 3, atol=1e-12)
    with pytest.raises(InputError, match="lacks vx, vy, vz"):
        read_truth(tmp_path / "log.csv")
    with pytest.raises(InputError, match="two times or more"):
        read_track(save(tmp_path, "t,px,py,pz\n0,1,2,3\n"))


@pytest.mark.parametrize(
    "text",
    [
        "t\n0\n0,5\n",
        "t\n0,\n0.5,\n",
        "frame times, t in seconds\nt\n0\n0.5\n",
        "# Started at t = 0\n# gain 3\nframe,t\n1,0\n2,0.5\n",
        "t\n# t is in seconds\n0\n0.5\n",
    ],
)
def test_a_lone_column_is_found_whatever_the_title_and_the_decimal_mark(tmp_path, text):
    assert list(tables.read_table(save(tmp_path, text), ["t"]).numbers["t"]) == [0, 0.5]


def test_only_a_name_that_says_so_is_in_degrees(tmp_path):
    def yaw(header):
        table = tables.read_table(save(tmp_path, f"{header}\n0,90\n"), ["t"], optional=["yaw_deg"])
        return list(table.numbers["yaw_deg"])

    assert yaw("t,yaw_deg (deg)") == yaw("t,Yaw [°]") == yaw("t,yaw_deg\ns,deg") == [90]
    for header in ("t,yaw_deg (rad)", "t,yaw (rad)"):
        with pytest.raises(InputError, match=r"line 1: .* should be in degrees"):
            yaw(header)


def test_a_formula_is_written_as_text(tmp_path):
    with EstimateWriter(tmp_path / "e.csv") as writer:
        writer.write("=1+1", Estimate(np.float64(0.5), np.ones(3), np.zeros(3), False, 0.25))
    assert (tmp_path / "e.csv").read_text().splitlines() == [
        "t,observer,px,py,pz,vx,vy,vz,trusted,observability",
        "0.5,'=1+1,1.0,1.0,1.0,0.0,0.0,0.0,0,0.25",
    ]


@pytest.mark.skipif(not DATA.is_dir(), reason="the shared flight data are absent")
def test_a_real_log_matches_the_standard_csv_reader():
    path = DATA / "eth-flight" / "measurements.csv"
    rows = [row for row in csv.DictReader(path.read_text().splitlines()) if row["gx"]]
    found = [(m.t, m.observer, m.position[1], m.rate is None) for m in read_measurements(path).measurements]
    assert found == sorted((float(r["t"]), r["observer"], float(r["py"]), not r["hx"]) for r in rows)


finite = st.floats(-1e9, 1e9)
vectors = st.tuples(finite, finite, finite).map(np.array)
names = st.text("ab ,;\t\"'=+-@#%\nж猫", min_size=1, max_size=6).filter(lambda name: name == name.strip())


@st.composite
def rows(draw):
    where = draw(st.floats(0, 1e4)), draw(names), draw(vectors), draw(vectors)
    if draw(st.booleans()):
        return Miss(*where)
    angle, sigma = draw(st.floats(0, 7)), draw(st.none() | st.floats(0, 1))
    bearing = np.array([math.cos(angle), 0, math.sin(angle)])
    return Measurement(*where, bearing, draw(st.none() | vectors), draw(st.floats(0, 1)), sigma, sigma)


@quick
@given(st.lists(rows(), min_size=1, max_size=5, unique_by=lambda row: (row.t, row.observer)))
def test_what_is_written_reads_back_exactly(tmp_path, written):
    with MeasurementWriter(tmp_path / "log.csv") as writer:
        for row in written:
            writer.write(row)
    log = read_measurements(tmp_path / "log.csv")
    read, written = (
        sorted(r, key=lambda m: (m.t, m.observer)) for r in (log.measurements + log.misses, written)
    )
    np.testing.assert_equal([vars(row) for row in read], [vars(row) for row in written])


@quick
@given(
    st.dictionaries(st.floats(0, 1e4).map(lambda t: round(t, 3)), st.tuples(vectors, vectors), min_size=2),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), (" ", ".")]),
    st.permutations(range(7)),
)
def test_forms_combine(tmp_path, states, encoding, line_end, marks, order):
    with TruthWriter(tmp_path / "log.csv") as writer:
        for t, state in states.items():
            writer.write(t, *state)
    table = [line.split(",") for line in (tmp_path / "log.csv").read_text().splitlines()]
    text = line_end.join(["Café", *(marks[0].join(row[i] for i in order) for row in table)])
    truth = read_truth(save(tmp_path, text.replace(".", marks[1]).encode(encoding)))
    assert list(truth.times) == sorted(states)
    np.testing.assert_equal(
        np.stack([truth.positions, truth.velocities], 1), [states[t] for t in truth.times]
    )


@settings(quick, max_examples=300)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 30),
    st.binary(max_size=6) | st.text(',;"\n.e-9 ').map(str.encode),
)
def test_damage_gives_sound_values_or_an_input_error(tmp_path, start, length, junk):
    data = CLEAN.encode()
    try:
        log = read_measurements(save(tmp_path, data[:start] + junk + data[start + length :]))
    except InputError as error:
        assert "log.csv" in str(error)
    else:
        assert (np.diff(log.times) > 0).all()
        for measurement in log.measurements:
            assert np.isfinite(measurement.position).all()
            assert np.linalg.norm(measurement.bearing) == pytest.approx(1)
