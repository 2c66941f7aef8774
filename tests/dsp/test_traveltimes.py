import numpy as np
import pytest
from obspy.geodetics import gps2dist_azimuth
from scipy.optimize import minimize

from rste.dsp import earth
from rste.dsp.traveltimes import Layers

LAYERS = Layers((0, 3, 10, 18, 30), (4.0, 5.9, 5.2, 6.6, 8.0), (2.3, 3.4, 3.0, 3.8, 4.6))


def fermat_s(distance_km, depth_km, site_depth_km):
    """The quickest of the paths that go straight, or down to a boundary and along it."""
    tops, speeds = np.array(LAYERS.tops_km[1:]), np.array(LAYERS.vp_km_s)

    def legs(upper, lower):
        edges = np.array([upper, *tops[(tops > upper) & (tops < lower)], lower])
        return np.diff(edges), speeds[np.searchsorted(tops, edges[:-1], "right")]

    paths = [legs(*sorted((depth_km, site_depth_km)))]
    for top, speed in zip(tops, speeds[1:], strict=True):
        if top >= max(depth_km, site_depth_km):
            paths.append(np.hstack((legs(depth_km, top), legs(site_depth_km, top), [[0], [speed]])))

    def quickest(heights, along):
        def time_s(steps):
            return (np.hypot(np.append(steps, distance_km - steps.sum()), heights) / along).sum()

        start = np.zeros(len(heights) - 1)
        return minimize(time_s, start).fun if len(start) else time_s(start)

    return min(quickest(*path) for path in paths)


def test_first_arrivals_obey_fermat():
    rng = np.random.default_rng(1)
    cases = zip(
        10 ** rng.uniform(-1, 2.5, 12), rng.uniform(0, 35, 12), rng.uniform(-2, 5, 12), strict=True
    )
    for case in [*cases, (0, 5, 0), (40, 3.001, 0), (7, 1, 1)]:
        assert LAYERS.travel_s("P", *case) == pytest.approx(fermat_s(*case), abs=0.002)


@pytest.mark.parametrize("end", [(49.8, 145.1), (62.6, -114.5), (-30, 179.9)])
def test_the_sphere_agrees_with_obspy(end):
    start = (62.49, -114.6)
    metres, azimuth_deg, _ = gps2dist_azimuth(*start, *end, a=6371e3, f=0)
    assert earth.distance_and_azimuth(start, end) == pytest.approx((metres / 1e3, azimuth_deg))
    assert earth.from_plane(start, *earth.to_plane(start, end)) == pytest.approx(end)
