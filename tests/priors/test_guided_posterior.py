"""`Guided` against the enumerated posterior of clusters and groups together."""

import functools
import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import copies
import exact
import partita
from partita import Beta, DirichletProcess, Guided, Model
from partita._priors.guided import prior as guided

Y = np.array([-0.9, -0.2, 0.7, 1.5])
GAUSSIAN = partita.Gaussian(0.2, 0.5, 2, 1)
#: Few spare groups can be listed, and at a low purity every part of the model counts.
SMALL = replace(guided.CONSTANTS, n_spare=(1, 3), log_purity=(math.log(8), 1.0), most_labelled=0.4)
CASES = {
    "labels": {"labels": ["a", "b", None, "b"], "error": 0.2},
    "learnt rate": {"labels": ["a", "b", "a", "b"], "error": Beta(2, 4), "groups": ["a", "b", "c"]},
    "two sources": {
        "labels": pd.DataFrame({"p": ["a", "b", None, "b"], "q": ["a", "a", "b", None]}),
        "error": Beta(1, 3),
        "groups": 2,
    },
    "pairs": {"together": [(0, 2)], "apart": [(0, 1), (2, 3), (0, 2)], "error": Beta(1, 3)},
    "both": {
        "labels": ["a", None, None, "b"],
        "together": [(1, 3)],
        "apart": [(1, 2)],
        "error": 0.15,
    },
    "hard": {
        "labels": ["a", None, None, None],
        "together": [(1, 3)],
        "apart": [(1, 2)],
        "error": 0,
        "groups": 3,
    },
    "hard chain": {"apart": [(0, 1), (1, 2)], "together": [(2, 3)], "error": 0, "groups": 2},
    "perverse pairs": {"together": [(0, 1), (1, 2)], "apart": [(2, 3)], "error": 0.7, "groups": 2},
}


@pytest.fixture(autouse=True)
def small_constants(monkeypatch):
    monkeypatch.setattr(guided, "CONSTANTS", SMALL)


def chance_of_counts(wrong, right, error):
    if isinstance(error, Beta):
        return special.beta(error.a + wrong, error.b + right) / special.beta(error.a, error.b)
    return error**wrong * (1 - error) ** right


def chance_of_statements(groups, given, labels, names):
    chance = 1.0
    for column in labels:
        said = [
            (names.index(own), group)
            for own, group in zip(column, groups, strict=True)
            if own in names
        ]
        wrong = [group for label, group in said if label != group]
        chance *= chance_of_counts(len(wrong), len(said) - len(wrong), given["error"])
        chance /= math.prod(max(len(names) - (group < len(names)), 1) for group in wrong)
    holds = [
        (groups[a] == groups[b]) == (kind == "together")
        for kind in ("together", "apart")
        for a, b in given.get(kind, [])
    ]
    return chance * chance_of_counts(holds.count(False), holds.count(True), given["error"])


@functools.cache
def posterior(case, n=40_000):
    """By partition and groups, with the continuous parameters drawn from their prior."""
    given, rng = CASES[case], np.random.default_rng(0)
    labels = pd.DataFrame(given.get("labels"), range(4)).T.to_numpy().tolist()
    names = sorted({own for column in labels for own in column if isinstance(own, str)})
    closed = given.get("groups")
    names = closed if isinstance(closed, list) else names
    if closed is None:
        n_spare = SMALL.n_spare[not names]
        shapes = [SMALL.named] * len(names) + [SMALL.spare[not names] / n_spare] * n_spare
    else:
        shapes = [SMALL.named] * (len(names) if isinstance(closed, list) else closed)
    size = len(shapes)
    n_open = len(names) if closed is None and names else size
    shares = rng.gamma([*shapes, SMALL.mixed * bool(names)], size=(n, size + 1))
    shares /= shares.sum(axis=1, keepdims=True)
    x = np.clip(Y, *np.quantile(Y, [0.01, 0.99]))
    x = (x - x.mean()) / x.std()
    slopes = rng.lognormal(*SMALL.log_scale, (n, 1)) * rng.normal(size=(n, n_open))
    logits = rng.normal(0, SMALL.intercept_deviation, (n, n_open)) + x[:, None, None] * slopes
    p = np.pad(special.softmax(logits, axis=2), [(0, 0), (0, 0), (0, size + 1 - n_open)])
    odds = (
        rng.lognormal(*SMALL.log_purity, (n, 1)) * (p + SMALL.floor) * (np.arange(size + 1) < size)
    )
    is_labelled = np.array(
        [any(isinstance(column[unit], str) for column in labels) for unit in range(4)]
    )
    is_beyond = (np.arange(size + 1) >= n_open) & (np.arange(size + 1) < size)
    lift = (1 - min(is_labelled.mean(), SMALL.most_labelled)) ** -(
        1.0 * ~is_labelled[:, None] * is_beyond
    )
    # By group, unit, draw and lead.
    gate = [
        (odds * (np.arange(size + 1) == g) + p[..., [g]]) / (1 + odds) * lift[:, None]
        for g in range(size)
    ]

    @functools.cache
    def of_block(members):
        return (shares * math.prod(gate[group][unit] for unit, group in members)).sum(axis=1)

    clusters = exact.table(exact.pitman_yor(0.7), 4) * exact.evidence(
        exact.gaussian(0.2, 0.5, 2, 1), Y
    )
    weights = {}
    for groups in itertools.product(range(size), repeat=4):
        said = chance_of_statements(groups, given, labels, names)
        for partition, weight in zip(exact.partitions(4), clusters, strict=True):
            blocks = (
                tuple((unit, groups[unit]) for unit in own) for own in exact.blocks(partition)
            )
            weights[(*partition, *groups)] = weight * said * math.prod(map(of_block, blocks)).mean()
    return pd.Series(weights) / sum(weights.values())


def assert_exact(case, likelihood=GAUSSIAN, moves=None, thin=15, draws=4000):
    model = Model(Guided(**CASES[case], base=DirichletProcess(0.7)), likelihood, moves)
    fit = model.fit(y=Y, draws=draws, warmup=50, thin=thin, chains=1, threads=1, seed=1)
    drawn = np.hstack([fit.partitions[0], fit._run.trace.judged_labels[0, :, 0]])
    expected = posterior(case) * draws
    counts = (
        pd.Series(list(map(tuple, drawn.tolist())))
        .value_counts()
        .reindex(list(expected.index), fill_value=0)
        .to_numpy()
    )
    assert not counts[expected == 0].any()
    levels = expected.index.to_frame().to_numpy()
    # The whole, and then the clusters and the groups each by themselves, which has more power.
    for part in (levels, levels[:, :4], levels[:, 4:]):
        cells = np.unique(part, axis=0, return_inverse=True)[1].ravel()
        cells = np.where(np.bincount(cells, expected)[cells] < 8, 0, cells + 1)
        seen, due = np.bincount(cells, counts), np.bincount(cells, expected)
        assert stats.chisquare(seen[due > 0], due[due > 0]).pvalue > 1e-3


@pytest.mark.parametrize("case", CASES)
def test_the_default_moves(case):
    assert_exact(case)


@pytest.mark.parametrize("case", ["labels", "both"])
@pytest.mark.parametrize(
    "moves",
    [
        {"neal8": 1},
        {"split_merge": 4},
        {"refined_split_merge": 4},
        {"birth_death": 6},
        {"melt": 0.3},
    ],
    ids=str,
)
def test_each_move_alone(case, moves):
    assert_exact(case, moves=moves, draws=2000)


@pytest.mark.parametrize("moves", [{"blocked": 2}, {"blocked_birth_death": 1}], ids=str)
@pytest.mark.parametrize("case", ["labels", "learnt rate", "two sources"])
def test_leads_as_parameters_of_the_atoms(case, moves):
    assert_exact(case, moves=moves, draws=2000)


@pytest.mark.parametrize("case", ["labels", "both", "hard"])
def test_reallocation(case):
    assert_exact(case, moves={"reallocation": 3, "split_merge": 1}, draws=2000)


def test_a_plugin_likelihood():
    assert_exact("both", copies.Gaussian(0.2, 0.5, 2, 1), thin=8, draws=1000)
