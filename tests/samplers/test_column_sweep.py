"""The column sweep against the collapsed one, on enough units to fill lanes and chunks.

It weighs 8 units abreast and 128 at a time, so 300 make two chunks and a third that ends in the
middle of a vector.
"""

import numpy as np
import pytest
from scipy import stats

import partita
from partita import DirichletProcess, Model

N_UNITS, LANE, CHUNK, N_CHAINS = 300, 8, 128, 16
RNG = np.random.default_rng(1)
GROUP = RNG.integers(12, size=N_UNITS)
Y = np.column_stack([GROUP % 4, GROUP // 4]) + RNG.normal(0, 0.5, (N_UNITS, 2))
COUNTS = RNG.poisson(np.exp(Y / 2))
GAUSSIAN = partita.Gaussian(1.2, 0.3, 4, 1.5)
# High concentrations give more clusters than one vector holds, and small ones, which mix quickly.
CASES = {
    "gaussian": (DirichletProcess(10), GAUSSIAN, Y),
    "poisson": (partita.PitmanYor(5, 0.3), partita.Poisson(2, 1), COUNTS),
    "centered": (
        partita.Centered([None if g == 0 else g % 5 for g in GROUP], 25, DirichletProcess(15)),
        partita.MultivariateGaussian([1.5, 1], 0.3, 8, 3 * np.eye(2)),
        Y,
    ),
    "covariates": (
        partita.CovariateDependent(Y[:, 0], DirichletProcess(10), models=GAUSSIAN),
        partita.KnownVarianceGaussian(0.4, 1, 1),
        Y[:, 1],
    ),
}


def summaries(prior, likelihood, y, move, thin, seed):
    """By chain, the mean of each statistic: for each unit, then each lane and each chunk."""
    fit = Model(prior, likelihood, move).fit(
        y=y,
        chains=N_CHAINS,
        draws=150,
        thin=thin,
        warmup=60 * thin,
        init="random",
        threads=1,
        seed=seed,
    )
    labels = np.asarray(fit.partitions, int)
    cells = labels + N_UNITS * np.arange(labels[..., 0].size).reshape(N_CHAINS, -1, 1)
    sizes = np.bincount(cells.ravel())[cells]
    gaps = np.linalg.norm(Y[:, None] - Y, axis=2)
    nearest = gaps.argsort(axis=1)[:, 1:4]
    units = np.arange(N_UNITS)
    found = {}
    for name, values in {
        # Its sum over the units is the number of clusters.
        "share of its cluster": (1 / sizes).mean(axis=1),
        "log size of its cluster": np.log(sizes).mean(axis=1),
        "with its neighbours": (labels[..., None] == labels[..., nearest]).mean(axis=(1, 3)),
    }.items():
        parts = {"unit": units, "lane": units % LANE, "chunk": units // CHUNK, "all": 0 * units}
        for part, index in parts.items():
            for place in np.unique(index):
                found[f"{name}, {part} {place}"] = values[:, index == place].mean(axis=1)
    return found


@pytest.mark.parametrize("name", CASES)
def test_it_has_the_posterior_of_neal3(name):
    """The chains are independent, so their spread gives the error however slowly each mixes."""
    columns = summaries(*CASES[name], "neal2", thin=2, seed=1)
    collapsed = summaries(*CASES[name], "neal3", thin=1, seed=2)
    p_values = stats.ttest_ind(list(columns.values()), list(collapsed.values()), axis=1).pvalue
    worst = p_values.argmin()
    # So many statistics share a level of 1 in 1,000.
    assert p_values[worst] > 1e-3 / len(p_values), list(columns)[worst]
