"""The posterior under `Centered`, for each distance, against enumeration."""

import functools

import pytest

import exact
import partita
from partita import Centered, DirichletProcess
from small_cases import LIKELIHOODS, REALS, draws, evidence

CENTERS = {"whole": [0, 0, 1, 1, 1], "partial": [0, 1, None, 1, 0]}
#: Each with a ψ at which the centre matters and does not dominate.
DISTANCES = {
    "vi": ("vi", exact.vi, 1.5),
    "binder": ("binder", exact.binder, 5.0),
    "hamming": ("hamming", exact.hamming, 0.4),
    "rank": ("rank", exact.rank, 0.9),
    "normalized_vi": ("normalized_vi", exact.normalized_vi, 2.5),
    "information": ("information", exact.information, 2.0),
    "one_minus_ari": ("one_minus_ari", exact.one_minus_ari, 2.0),
    "lattice_function": (partita.LatticeDistance(lambda c: c.n_clusters), exact.rank, 0.9),
    "vi_with_costs": (
        partita.VariationOfInformation(split_cost=0.5, merge_cost=2),
        lambda a, b: 0.5 * exact.conditional_entropy(b, a) + 2 * exact.conditional_entropy(a, b),
        1.5,
    ),
    "hamming_with_costs": (
        partita.Hamming(split_cost=3, merge_cost=1),
        functools.partial(exact.hamming, split_cost=3),
        0.25,
    ),
}
#: Moves that ask the prior by each route, and a number of iterations that forgets a draw.
ROUTES = {
    "seats": ("neal2", 4),
    "regroupings": ({"split_merge": 5, "lattice_walk": 5, "group_transfer": 1}, 2),
}


@pytest.mark.parametrize(("center", "route"), [("whole", "regroupings"), ("partial", "seats")])
@pytest.mark.parametrize("name", DISTANCES)
def test_each_distance(name, center, route):
    (kind, distance, psi), center = DISTANCES[name], CENTERS[center]
    known = [unit for unit, label in enumerate(center) if label is not None]
    # A distance written in Python is called for every candidate.
    n = 400 if name == "lattice_function" else 8000
    prior = Centered(center, psi, DirichletProcess(0.7), kind)
    found = draws(prior, LIKELIHOODS["gaussian"][0], *ROUTES[route], n, y=REALS)
    weights = exact.table(exact.centered(center, psi, exact.pitman_yor(0.7), distance), 5)
    exact.assert_posterior(
        found,
        weights * evidence("gaussian"),
        lambda labels: distance([center[unit] for unit in known], [labels[unit] for unit in known]),
    )


def test_every_built_in_distance_is_listed():
    distances = partita.registered("distance").query("source == 'built-in'")
    assert set() < set(distances["name"]) <= set(DISTANCES)
