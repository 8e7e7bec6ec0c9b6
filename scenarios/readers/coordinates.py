"""Which columns hold coordinates, and the projection of latitude and longitude to metres."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.scenarios.wording import normalize_name

# The WGS 84 ellipsoid, to which GPS refers.
_EQUATORIAL_RADIUS_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)

_METRES_PER_UNIT = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048}
_PREFIX = r"(?:(?:pos|position|location|coord|gps|geo|node|site|decimal)[_.]?)?"
_UNIT = rf"(?:_?[(\[_]({'|'.join(_METRES_PER_UNIT)})[)\]]?)"
_DEGREES = r"(?:_?[(\[_]?(?:deg|degrees|dd|wgs84|°[ne]?)[)\]]?)?"
_PLANAR_NAMES = (rf"{_PREFIX}(?:x|easting){_UNIT}?", rf"{_PREFIX}(?:y|northing){_UNIT}?")
_GEOGRAPHIC_NAMES = (
    rf"{_PREFIX}(?:lat|latitude){_DEGREES}",
    rf"{_PREFIX}(?:lon|lng|long|longitude){_DEGREES}",
)
_HEIGHT_NAME = rf"{_PREFIX}(?:z|alt|altitude|height|elevation|ele){_UNIT}?"


class CoordinatePair(NamedTuple):
    """Where two coordinates are among some names: x and y, or latitude and longitude."""

    first: int
    second: int
    geographic: bool


def find_axes(names: Sequence[str], prefer_geographic: bool = False) -> CoordinatePair | None:
    """The coordinates among these names of columns or attributes, if they have usual names."""
    normalized = [normalize_name(name).lstrip("#") for name in names]
    # The plainest name wins: x over x_m, and over the X that R gives its row index.
    order = sorted(range(len(names)), key=lambda i: (len(names[i]), not names[i].islower()))
    for geographic in (prefer_geographic, not prefer_geographic):
        patterns = _GEOGRAPHIC_NAMES if geographic else _PLANAR_NAMES
        matches = [[i for i in order if re.fullmatch(own, normalized[i])] for own in patterns]
        if all(matches):
            (first, *_), (second, *_) = matches
            return CoordinatePair(first, second, geographic)
    return None


def is_height(name: str) -> bool:
    """Whether a column of this name holds a third coordinate."""
    return bool(re.fullmatch(_HEIGHT_NAME, normalize_name(name)))


def metres_per_unit(name: str) -> float:
    """The size of the unit at the end of a name such as `x (km)`, or else 1."""
    unit = re.search(rf"{_UNIT}$", normalize_name(name))
    return _METRES_PER_UNIT[unit[1]] if unit else 1.0


def within_degrees(points: Matrix) -> NDArray[np.bool_]:
    """For each entry of rows of latitude and longitude, whether it is in range."""
    latitude, longitude = points.T
    return np.column_stack([abs(latitude) <= 90, (longitude >= -180) & (longitude <= 360)])


def resemble_degrees(points: Matrix, range_m: float | None = None) -> bool:
    """Whether rows that are given as metres are more likely latitude and longitude.

    Such rows have decimals, and lie close together but far from the origin. `range_m` is the
    longest link, if the links follow from the positions.
    """
    if not (within_degrees(points).all() or within_degrees(points[:, ::-1]).all()):
        return False
    span = float(np.ptp(points, axis=0).max())
    if not span or np.mean(2 * points != np.round(2 * points)) <= 0.5:
        return False
    offset = float(np.abs(points.mean(axis=0)).max())
    if range_m is None:
        return offset > 3 * span and np.mean(points != points.round(2)) > 0.5
    return span < range_m and (offset > 2 * span or range_m > 100 * span)


def project(points: Matrix) -> tuple[Matrix, float]:
    """Metres east and north of the centre for rows of latitude and longitude in degrees.

    Also returns the largest relative error of a distance. The projection is azimuthal equidistant,
    so this is about θ²/6 for a point at the angle θ from the centre.
    """
    latitude, longitude = np.radians(points).T
    normals = _unit_vectors(latitude, longitude)
    x, y, z = normals.mean(axis=0)
    centre_latitude = np.arctan2(z, np.hypot(x, y))
    centre_longitude = np.arctan2(y, x)
    up = _unit_vectors(centre_latitude, centre_longitude)[0]
    east = np.array([-np.sin(centre_longitude), np.cos(centre_longitude), 0.0])
    north = np.cross(up, east)

    offsets = _on_ellipsoid(normals) - _on_ellipsoid(up[None])
    on_tangent_plane = np.column_stack([(offsets * axis).sum(axis=1) for axis in (east, north)])
    angles = np.arccos(np.clip((normals * up).sum(axis=1), -0.999, 1))
    stretch = 1 / np.sinc(angles / np.pi)  # θ/sin θ, from the plane's distance to the arc's
    return on_tangent_plane * stretch[:, None], float(stretch.max() - 1)


def _unit_vectors(latitude: Matrix, longitude: Matrix) -> Matrix:
    return np.column_stack(
        [
            np.cos(latitude) * np.cos(longitude),
            np.cos(latitude) * np.sin(longitude),
            np.sin(latitude),
        ]
    )


def _on_ellipsoid(normals: Matrix) -> Matrix:
    """The Earth-centred coordinates of the points with these normals."""
    radii = _EQUATORIAL_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * normals[:, 2:] ** 2)
    points: Matrix = radii * normals * [1, 1, 1 - _ECCENTRICITY_SQUARED]
    return points
