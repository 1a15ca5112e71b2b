import numpy as np
import pytest
from partita_spatial import SpatialCohesion
from scipy.spatial.distance import pdist

import partita

JANUARY = partita.datasets.pm10().query("month == 1").set_index("station")
KILOMETRES = JANUARY[["longitude", "latitude"]] * [70, 111]


def draws(prior, data=JANUARY):
    model = partita.Model(prior, partita.Gaussian())
    return model.fit(data, y="pm10", chains=1, draws=40, warmup=40, seed=1).partitions[0]


def distances_within(labels):
    return pdist(KILOMETRES)[pdist(labels[:, None]) == 0]


def test_it_is_registered_through_the_entry_point():
    assert "spatial_cohesion" in set(partita.registered("prior")["name"])


def test_it_conforms():
    partita.testing.check_prior(SpatialCohesion(np.arange(5), max_diameter=3), draws=4000)


def test_the_stations_clusters_are_more_compact_than_without_it():
    near, anywhere = (
        np.mean([distances_within(row).mean() for row in draws(prior)])
        for prior in (SpatialCohesion(KILOMETRES, decay=0.02), partita.DirichletProcess())
    )
    assert near < 0.7 * anywhere


def test_a_greatest_diameter_holds_under_a_center():
    base = SpatialCohesion(KILOMETRES, decay=0, max_diameter=300)
    found = draws(partita.Centered(JANUARY["region"], 20, base))
    assert 200 < max(distances_within(row).max() for row in found) <= 300


def test_places_are_matched_by_name():
    forward, backward = (SpatialCohesion(own, decay=0.02) for own in (KILOMETRES, KILOMETRES[::-1]))
    np.testing.assert_array_equal(draws(forward), draws(backward))
    with pytest.raises(ValueError, match="no row for the units"):
        draws(SpatialCohesion(KILOMETRES[1:]))
