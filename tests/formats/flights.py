"""One flight known in closed form, and writers of other tools' files that owe nothing to the readers."""

import math
import struct
from datetime import UTC, datetime

import numpy as np

EPOCH_S = 1_700_000_000
TIMES = np.arange(0, 20.01, 0.2)
HOME = (-33.9, 151.2, 85.0)


def flight(t):
    """East, north and up: 2 s on the ground, 4 s of climb to 10 m, then a circle of 12 m at 2.5 m/s."""
    t = np.asarray(t, float)
    angle = np.maximum(t - 6, 0) * 2.5 / 12
    return np.stack([12 * np.sin(angle), 12 * (1 - np.cos(angle)), np.clip(2.5 * (t - 2), 0, 10)], axis=-1)


def fixes(positions, home=HOME):
    """Degrees, by the series for the length of a degree on WGS 84."""
    phi = math.radians(home[0])
    north_m = 111_132.92 - 559.82 * math.cos(2 * phi) + 1.175 * math.cos(4 * phi)
    east_m = 111_412.84 * math.cos(phi) - 93.5 * math.cos(3 * phi)
    return home + positions[:, [1, 0, 2]] / (north_m, east_m, 1)


def ned(vectors):
    return vectors[:, [1, 0, 2]] * (1, 1, -1)


def iso(t):
    return datetime.fromtimestamp(EPOCH_S + round(t, 6), UTC).isoformat().replace("+00:00", "Z")


def table(header, *columns, delimiter=","):
    cells = [column.tolist() if isinstance(column, np.ndarray) else column for column in columns]
    rows = ([x for c in row for x in (c if isinstance(c, list) else [c])] for row in zip(*cells, strict=True))
    return "\n".join([*filter(None, [header]), *(delimiter.join(map(str, row)) for row in rows), ""])


def gpx(times, points):
    rows = (
        f'<trkpt lat="{lat:.9f}" lon="{lon:.9f}"><ele>{alt:.3f}</ele><time>{iso(t)}</time></trkpt>'
        for t, (lat, lon, alt) in zip(times, points, strict=True)
    )
    start = (
        '<?xml version="1.0"?>\n<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1"><trk><trkseg>'
    )
    return "\n".join([start, *rows, "</trkseg></trk></gpx>\n"])


def local_position(times, positions, **fields):
    """`vehicle_local_position`'s fields, valid throughout and with no resets unless `fields` says so."""
    place, zeros = ned(positions), np.zeros(len(times))
    speed = np.gradient(place, times, axis=0)
    topic = {"timestamp": times * 1e6, "xy_valid": zeros + 1, "z_valid": zeros + 1}
    topic |= dict(zip(("x", "y", "z", "vx", "vy", "vz"), np.hstack([place, speed]).T, strict=True))
    topic |= {"xy_reset_counter": zeros, "z_reset_counter": zeros, "delta_z": zeros}
    return topic | {"delta_xy": np.zeros((len(times), 2))} | fields


def reset(topic, t, north, east, down):
    """Step the estimate from `t` on, and mark it as PX4 does."""
    after = topic["timestamp"] >= t * 1e6
    for name, step in (("x", north), ("y", east), ("z", down)):
        topic[name] = topic[name] + step * after
    topic["delta_xy"] = np.where(after[:, None], (north, east), topic["delta_xy"])
    topic["delta_z"] = np.where(after, down, topic["delta_z"])
    for name in ("xy_reset_counter", "z_reset_counter"):
        topic[name] = (topic[name] + after) % 256
    return topic


def write_ulog(path, topics):
    """A ULog, byte by byte. `topics` is pairs of a name and its fields. Repeats are instances."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    def kind(field):
        if field.startswith(("timestamp", "time_utc")):
            return "uint64_t", "<u8"
        if field.endswith(("_valid", "_counter", "_global", "landed")):
            return "uint8_t", "u1"
        return ("double", "<f8") if field.startswith("ref_l") else ("float", "<f4")

    formats, added, rows = {}, [], []
    for number, (name, fields) in enumerate(topics):
        shapes = {field: np.shape(values)[1:] for field, values in fields.items()}
        declared = "".join(f"{kind(f)[0]}{list(shape) or ''} {f};" for f, shape in shapes.items())
        formats[name] = message("F", f"{name}:{declared}".encode())
        instance = [other for other, _ in topics[:number]].count(name)
        added.append(message("A", struct.pack("<BH", instance, number) + name.encode()))
        records = np.zeros(len(fields["timestamp"]), [(f, kind(f)[1], shape) for f, shape in shapes.items()])
        for field, values in fields.items():
            records[field] = np.round(values) if "u" in kind(field)[1] else values
        rows += [(r["timestamp"], message("D", struct.pack("<H", number) + r.tobytes())) for r in records]
    data = (row for _, row in sorted(rows, key=lambda row: row[0]))
    path.write_bytes(b"".join([b"ULog\x01\x12\x35\x01", bytes(8), *formats.values(), *added, *data]))
    return path
