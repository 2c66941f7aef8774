"""Distances and directions on a spherical earth. Azimuths are clockwise from north."""

from math import asin, atan2, cos, degrees, hypot, radians, sin

RADIUS_KM = 6371.0
KM_PER_DEGREE = radians(RADIUS_KM)

LatLon = tuple[float, float]


def distance_and_azimuth(start: LatLon, end: LatLon) -> tuple[float, float]:
    """Kilometres along the great circle, and the degrees at which it leaves `start`."""
    one, other, turn = radians(start[0]), radians(end[0]), radians(end[1] - start[1])
    east = cos(other) * sin(turn)
    north = cos(one) * sin(other) - sin(one) * cos(other) * cos(turn)
    up = sin(one) * sin(other) + cos(one) * cos(other) * cos(turn)
    return RADIUS_KM * atan2(hypot(east, north), up), degrees(atan2(east, north)) % 360


def destination(start: LatLon, distance_km: float, azimuth_deg: float) -> LatLon:
    latitude, arc, azimuth = radians(start[0]), distance_km / RADIUS_KM, radians(azimuth_deg)
    height = sin(latitude) * cos(arc) + cos(latitude) * sin(arc) * cos(azimuth)
    along = cos(latitude) * cos(arc) - sin(latitude) * sin(arc) * cos(azimuth)
    turn_deg = degrees(atan2(sin(azimuth) * sin(arc), along))
    return degrees(asin(max(min(height, 1), -1))), (start[1] + turn_deg + 180) % 360 - 180


def to_plane(centre: LatLon, place: LatLon) -> tuple[float, float]:
    """Kilometres east and north, true in distance and azimuth from the centre."""
    distance_km, azimuth_deg = distance_and_azimuth(centre, place)
    return distance_km * sin(radians(azimuth_deg)), distance_km * cos(radians(azimuth_deg))


def from_plane(centre: LatLon, east_km: float, north_km: float) -> LatLon:
    return destination(centre, hypot(east_km, north_km), degrees(atan2(east_km, north_km)))
