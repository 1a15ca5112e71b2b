"""`Neighbors` as users meet it: the forms of a graph, its faults, and maps."""

import geopandas
import libpysal
import networkx
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure
from scipy import sparse

import partita
from partita import Gaussian, Model, Neighbors

SIDE = 12
ROW, COLUMN = np.divmod(np.arange(SIDE**2), SIDE)
NAMES = [f"r{row}c{column}" for row, column in zip(ROW, COLUMN, strict=True)]
MATRIX = (abs(ROW[:, None] - ROW) + abs(COLUMN[:, None] - COLUMN) == 1) * 1.0
PAIRS = [(NAMES[a], NAMES[b]) for a, b in np.argwhere(np.triu(MATRIX))]
#: The left and right thirds have one mean.
REGIONS = COLUMN // 4
DATA = pd.DataFrame({"cell": NAMES, "y": np.random.default_rng(0).normal(3.0 * (REGIONS == 1))})
SHAPES = geopandas.GeoDataFrame(geometry=shapely.box(COLUMN, ROW, COLUMN + 1, ROW + 1), index=NAMES)
POINTS = pd.DataFrame({"east": COLUMN, "north": ROW}, NAMES)
SHORT = {"draws": 20, "warmup": 20, "chains": 1, "seed": 1}


def fitted(prior, data=DATA, likelihood="gaussian", **options):
    return Model(prior, likelihood).fit(data, y="y", unit="cell", **SHORT | options)


def contiguity():
    return libpysal.graph.Graph.build_contiguity(SHAPES)


FORMS = {
    "both directions": lambda: PAIRS + [(b, a) for a, b in PAIRS] + [(NAMES[0], NAMES[0])],
    "weights": lambda: [(a, b, 7) for a, b in PAIRS],
    "table": lambda: pd.DataFrame(PAIRS, columns=["from", "to"]),
    "dict": lambda: {n: [NAMES[j] for j in np.flatnonzero(MATRIX[i])] for i, n in enumerate(NAMES)},
    "dense": lambda: MATRIX,
    "lists": MATRIX.tolist,
    "sparse": lambda: sparse.csr_matrix(MATRIX + np.eye(len(NAMES))),
    "named matrix": lambda: pd.DataFrame(MATRIX, NAMES, NAMES).iloc[::-1],
    "networkx": lambda: networkx.Graph(PAIRS),
    "directed": lambda: networkx.DiGraph(PAIRS),
    "libpysal Graph": contiguity,
    "weights by pair": lambda: contiguity().adjacency,
    "libpysal W": lambda: contiguity().to_W(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_one_graph_gives_the_same_draws(form):
    found, expected = (fitted(Neighbors(edges)) for edges in (FORMS[form](), PAIRS))
    np.testing.assert_array_equal(found.partitions, expected.partitions)


@pytest.mark.parametrize(
    "where", [POINTS, POINTS.to_numpy(), SHAPES], ids=lambda own: type(own).__name__
)
def test_nearest_neighbours(where):
    edges = Neighbors.nearest(where, 4, contiguous=True).edges
    first, second = (
        own if own.dtype.kind == "i" else own.map(NAMES.index)
        for _, own in edges.iloc[:, :2].items()
    )
    assert MATRIX[first, second].sum() == len(PAIRS) < len(edges) < 1.2 * len(PAIRS)


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([*PAIRS, ("r0c0", "Atlantis")], "not in the data: 'Atlantis'"),
        ([*PAIRS, ("r0c1", "r0c0", 2)], r"\('r0c1', 'r0c0'\) is given again with another weight"),
        ([("r0c0", "r0c1", -1)], r"\('r0c0', 'r0c1'\) must have a finite weight"),
        ([*PAIRS, ("r0c0", None)], "'r0c0'.* must name two units"),
        ([*PAIRS, ("r0c0",)], f"entry {len(PAIRS)} must be two units"),
        (np.triu(MATRIX), r"not symmetric for the pairs \(0, 1\)"),
        (pd.DataFrame(np.triu(MATRIX), NAMES, NAMES), r"pairs \('r0c0', 'r0c1'\)"),
        (np.where(MATRIX, np.nan, 0), "finite weight"),
        (sparse.csr_array(MATRIX[:5]), "must be square"),
        (MATRIX[:50, :50], "edges has 50 entries but there are 144 units"),
        ([], "joins no two units"),
    ],
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_a_faulty_graph_is_refused_by_name(edges, message):
    with pytest.raises(ValueError, match=message):
        fitted(Neighbors(edges))


@pytest.mark.parametrize("contiguous", [False, True])
def test_an_island_is_named(contiguous):
    prior = Neighbors([own for own in PAIRS if "r5c5" not in own], contiguous=contiguous)
    with pytest.warns(UserWarning, match="no neighbour to the units 'r5c5'"):
        rows = fitted(prior).partitions[0]
    assert ((rows == rows[:, [NAMES.index("r5c5")]]).sum(axis=1) == 1).all() == contiguous


@pytest.mark.parametrize("likelihood", ["gaussian", "automatic"])
@pytest.mark.parametrize("contiguous", [False, True])
def test_regions_with_one_mean_are_one_cluster_unless_contiguous(contiguous, likelihood):
    fit = fitted(
        Neighbors(PAIRS, contiguous=contiguous), DATA, likelihood, draws=200, warmup=500, chains=2
    )
    truth = REGIONS if contiguous else REGIONS == 1
    assert partita.adjusted_rand_index(fit.estimate().partition.labels, truth) > 0.9
    assert "Neighbours tend to share a cluster" in str(fit.summary())


def test_a_shuffled_graph_is_said_to_be_of_no_use():
    order = np.random.default_rng(1).permutation(len(NAMES))
    fit = fitted(Neighbors(MATRIX[order][:, order]), draws=300, warmup=500, chains=2)
    assert "The graph had little or no effect" in str(fit.summary())


def test_noise_alone_is_not_cut_into_regions():
    data = DATA.assign(y=np.random.default_rng(2).normal(size=len(DATA)))
    fit = fitted(Neighbors(PAIRS), data, draws=300, warmup=500, chains=2)
    assert max(fit.estimate().partition.sizes) > 0.9 * len(DATA)


@pytest.mark.parametrize("edges", [PAIRS, sparse.csr_array(MATRIX)], ids=["named", "by place"])
@pytest.mark.parametrize("base", ["dirichlet_process", partita.Guided({"r0c0": "a", "r0c5": "b"})])
def test_a_saved_fit_goes_on_and_reports(edges, base, tmp_path):
    prior = Neighbors(edges, base=base, contiguous=True)
    fitted(prior, draws=8).save(tmp_path / "fit.nc")
    resumed = partita.load(tmp_path / "fit.nc").extend(12)
    np.testing.assert_array_equal(resumed.partitions, fitted(prior).partitions)
    resumed.report(tmp_path / "report.html")
    assert "lie next to each other" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    "where", [SHAPES, POINTS.iloc[::-1], POINTS.to_numpy()], ids=["shapes", "names", "array"]
)
def test_a_map_shows_borders_and_doubt(where):
    fit = fitted(Neighbors(PAIRS), draws=301, warmup=300)
    cells, unsure, borders = partita.plot.map(fit, where, ax=Figure().subplots()).collections[:3]
    assert len(cells.get_paths()) == len(NAMES)
    assert len(unsure.get_paths()) == (fit.membership().max(axis=1) < 0.9).sum() > 0
    apart = 1 - fit.similarity().to_numpy()[np.nonzero(np.triu(MATRIX))]
    np.testing.assert_allclose(np.sort(borders.get_colors()[:, 3]), np.sort(apart[apart > 0.02]))


def test_a_map_at_one_time_greys_units_without_data():
    panel = pd.concat([DATA.assign(year=2020), DATA.assign(year=2021).iloc[1:]])
    model = Model(Neighbors(PAIRS, base=partita.Informed(None, 0.8)), Gaussian())
    fit = model.fit(panel, y="y", unit="cell", time="year", **SHORT)
    ax = partita.plot.map(fit, SHAPES, time=2021, ax=Figure().subplots())
    assert len(set(ax.collections[0].get_facecolors()[0, :3])) == 1
    assert "no data" in [own.get_text() for own in ax.get_legend().get_texts()]
    with pytest.raises(ValueError, match="where has no value for the units 'r0c0'"):
        partita.plot.map(fit, POINTS.iloc[1:], time=2021)
