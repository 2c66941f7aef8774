"""Magnitudes."""

from collections.abc import Iterable
from math import dist, hypot, log10
from statistics import median

from rste.analysis.frame import Placed
from rste.config.analysis import AnalysisSettings
from rste.dsp import earth
from rste.formats.report import GridOrigin, Magnitude, Origin, Site

FARTHEST_KM = 1000  # neither scale is defined beyond this


def magnitudes(
    sites: Iterable[Site], origin: Origin | GridOrigin | None, settings: AnalysisSettings
) -> list[Magnitude]:
    """ML, then Md, each the median over the sites that have its reading and a distance."""
    values: dict[str, list[float]] = {"ML": [], "Md": []}
    for site in sites:
        level_km, straight_km = distances_km(site, origin)
        if not straight_km:
            level_km = straight_km = site.s_p_distance_km or 0
        if not 0 < straight_km <= FARTHEST_KM:
            continue
        if site.wood_anderson_nm:
            a, b, c = settings.ml_terms
            values["ML"].append(
                log10(site.wood_anderson_nm) + a * log10(straight_km) + b * straight_km + c
            )
        if site.coda_s:
            a, b, c = settings.md_terms
            values["Md"].append(a * log10(site.coda_s) + b * level_km + c)
    return [
        Magnitude(type=scale, value=round(median(found), 2), sites=len(found))
        for scale, found in values.items()
        if found
    ]


def distances_km(site: Placed, origin: Origin | GridOrigin | None) -> tuple[float, float]:
    """To the epicentre and the hypocentre. Zero if unknown."""
    if isinstance(origin, Origin) and site.latitude is not None and site.longitude is not None:
        places = (site.latitude, site.longitude), (origin.latitude, origin.longitude)
        level_km = float(earth.distance_and_azimuth(*places)[0])
        return level_km, hypot(level_km, (origin.depth_km or 0) + (site.elevation_m or 0) / 1000)
    if isinstance(origin, GridOrigin) and site.x_m is not None and site.y_m is not None:
        level_km = dist((site.x_m, site.y_m), (origin.x_m, origin.y_m)) / 1000
        return level_km, hypot(level_km, (origin.z_m - (site.z_m or 0)) / 1000)
    return 0, 0
