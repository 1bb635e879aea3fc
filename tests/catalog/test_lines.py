import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod

from catalog.lines import fit_line
from glopsi.synthetic.sesame_survey import TABLES


@given(st.floats(-70, 70), st.sampled_from([0.0, 91.0, 179.5, -179.5]), st.floats(0, 360))
def test_points_on_a_geodesic_keep_their_distances_anywhere_on_earth(latitude, longitude, azimuth):
    km = np.array([0.0, 13, 20, 170, 300])
    east, north, _ = Geod(ellps="WGS84").fwd(
        *np.tile([[longitude], [latitude], [azimuth]], 5), km * 1000
    )
    line = fit_line("A", north, east)
    x, offset = line.project(north, east)
    np.testing.assert_allclose(np.abs(x - x[0]), km, atol=0.01)
    np.testing.assert_allclose(offset, 0, atol=0.01)
    assert x.min() == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(line.locate(x)[0], north, atol=1e-4)


def test_line_d_is_measured_along_its_own_direction_unless_given_another():
    on = pd.read_csv(TABLES / "stations.csv").query("line == 'D'")
    where = on["latitude"], on["longitude"]
    assert fit_line("D", *where).project(*where)[0].max() == pytest.approx(287, abs=1)
    # The thesis's Appendix A measures north-south distance only.
    assert fit_line("D", *where, azimuth=180).project(*where)[0].max() == pytest.approx(206, abs=1)
