"""Plans and KML files as QGroundControl and Google Earth save them, from places in metres."""

import json
import math

HOME = (46.5, 6.6, 412.0)


def degrees(east, north):
    """Latitude and longitude near HOME, by the series for the length of a degree on WGS 84."""
    latitude = math.radians(HOME[0])
    north_m = 111_132.954 - 559.822 * math.cos(2 * latitude) + 1.175 * math.cos(4 * latitude)
    east_m = 111_412.84 * math.cos(latitude) - 93.5 * math.cos(3 * latitude)
    return [HOME[0] + north / north_m, HOME[1] + east / east_m]


def item(command, place=None, frame=3, first=0, second=0):
    where = [0, 0, 0] if place is None else [*degrees(*place[:2]), place[2]]
    params = [first, second, 0, None, *where]
    return {"type": "SimpleItem", "command": command, "frame": frame if place else 2, "params": params}


def plan(items=(), polygons=(), circles=(), rally=(), home=HOME):
    """`polygons` are (inclusion, corners), and `circles` are (inclusion, centre, radius)."""
    numbered = [each | {"doJumpId": number} for number, each in enumerate(items, 1)]
    fence = {
        "polygons": [{"inclusion": i, "polygon": [degrees(*c) for c in corners]} for i, corners in polygons],
        "circles": [{"inclusion": i, "circle": {"center": degrees(*c), "radius": r}} for i, c, r in circles],
    }
    content = {
        "fileType": "Plan",
        "mission": {"hoverSpeed": 4, "cruiseSpeed": 15, "items": numbered, "plannedHomePosition": home},
        "geoFence": fence,
        "rallyPoints": {"points": [[*degrees(*place), 20] for place in rally]},
    }
    return json.dumps(content, indent=4)


def placemark(name, shape, places, mode=None, extra=""):
    rows = [(*degrees(*place[:2])[::-1], place[2] if len(place) > 2 else 0) for place in places]
    rows += rows[:1] if shape == "Polygon" else []
    inner = f"<coordinates>\n\t{' '.join(','.join(map(str, row)) for row in rows)} \n</coordinates>"
    if shape == "Polygon":
        inner = f"<outerBoundaryIs><LinearRing>{inner}</LinearRing></outerBoundaryIs>"
    inner = f"<altitudeMode>{mode}</altitudeMode>{inner}" if mode else inner
    view = "<LookAt><altitude>400</altitude><altitudeMode>absolute</altitudeMode></LookAt>"
    return f"<Placemark><name>{name}</name>{extra}{view}<{shape}>{inner}</{shape}></Placemark>\n"


def folder(name, *placemarks):
    return f"<Folder><name>{name}</name>\n{''.join(placemarks)}</Folder>\n"


def kml(*placemarks):
    head = '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n'
    return f"{head}<Document><name>My fence.kml</name>\n{''.join(placemarks)}</Document></kml>\n"
