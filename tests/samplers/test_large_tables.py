"""The default model among thousands of rows, against its collapsed sweep and the truth."""

import numpy as np
import pandas as pd
import pytest

import partita
from partita import Centered, DirichletProcess, GlobalStay, Guided, Informed, Model, PitmanYor

pytestmark = pytest.mark.filterwarnings("ignore::partita.ConvergenceWarning")


def table(n, n_groups=3, gap=2.5):
    """Heavy tails, a skewed, a rounded and an idle column, counts, categories and gaps."""
    rng = np.random.default_rng(0)
    groups = rng.integers(n_groups, size=n)
    centers = gap * np.column_stack([*divmod(np.arange(n_groups), 3), np.arange(n_groups) % 2])
    y = centers[groups] + rng.normal(size=(n, 3)) / np.sqrt(rng.gamma(4, 1 / 4, (n, 1)))
    data = pd.DataFrame(
        {
            "plain": y[:, 0],
            "skewed": np.exp(y[:, 1] / 4),
            "rounded": (2 * y[:, 2]).round() / 2,
            "idle": rng.normal(size=n),
            "count": rng.poisson(3 + groups % 3),
            "kind": np.where(rng.random(n) < 0.3 + 0.2 * (groups % 3), "a", "b"),
        }
    )
    return data.mask(rng.random(data.shape) < 0.05), groups


def fitted(prior, data, moves=None, **options):
    kinds = dict.fromkeys(["plain", "skewed", "rounded", "idle"], "number") | {"count": "count"}
    return Model(prior, partita.Automatic(kinds), moves).fit(data, y=list(data), seed=1, **options)


def priors(groups):
    rng, n = np.random.default_rng(1), len(groups)
    guess = np.where(rng.random(n) < 0.2, rng.integers(3, size=n), groups)
    pairs = [(a, a + 1) for a in range(0, 400, 2) if groups[a] == groups[a + 1]]
    return {
        "dirichlet": (DirichletProcess(), "blocked"),
        "guided": (Guided(pd.Series(guess).where(np.arange(n) % 10 == 0)), "blocked"),
        "pairs": (Guided(together=pairs), "reallocation"),
        "pitman_yor": (PitmanYor(1, 0.1), "reallocation"),
        "centered": (Centered(guess, n / 4), "reallocation"),
        "informed": (Informed(guess, GlobalStay(1, 1)), "reallocation"),
    }


NAMES = list(priors(np.zeros(400, int)))


@pytest.mark.parametrize("name", ["dirichlet", "guided", "informed"])
def test_the_default_moves_agree_with_the_collapsed_sweep(name):
    data, groups = table(2100)
    run = {"draws": 500, "warmup": 400, "chains": 2, "init": partita.Partition(groups)}
    prior, shares, tails = priors(groups)[name][0], [], []
    for moves in (None, "gibbs"):
        fit = fitted(prior, data, moves, **run)
        rows = fit.partitions.reshape(-1, len(data))
        home = [np.bincount(row[groups == 1]).argmax() for row in rows]
        shares.append((rows == np.array(home)[:, None]).mean(axis=0))
        tails.append(fit.diagnostics.table.loc["tail_dof"])
    in_doubt = (np.abs(np.mean(shares, axis=0) - 0.5)) < 0.4
    gaps = (shares[0] - shares[1])[in_doubt]
    assert in_doubt.sum() > 200
    # Independent draws would differ by up to 0.022, and rounded values move in a quarter of them.
    assert gaps.std() < 0.045 and abs(gaps.mean()) < 0.02
    errors = [own["sd"] / np.sqrt(own["ess"]) for own in tails]
    assert abs(tails[0]["mean"] - tails[1]["mean"]) < 4 * np.hypot(*errors)


@pytest.mark.parametrize("name", NAMES)
def test_draws_depend_on_the_seed_alone(name, tmp_path):
    data, groups = table(9000, gap=5)
    (prior, sweep), run = priors(groups)[name], {"warmup": 100, "chains": 1}
    whole = fitted(prior, data, **run, draws=20, threads=1)
    assert whole.moves[sweep] == 1
    assert partita.adjusted_rand_index(whole.estimate().partition, groups) > 0.85
    fitted(prior, data, **run, draws=8, threads=3).save(tmp_path / "fit.nc")
    resumed = partita.load(tmp_path / "fit.nc").extend(12, threads=2)
    np.testing.assert_array_equal(resumed.partitions, whole.partitions)


def test_a_group_that_the_first_subsample_hardly_has_is_found():
    rng = np.random.default_rng(0)
    groups = np.minimum(rng.integers(601, size=16_000) // 200, 3)
    y = rng.normal(size=(len(groups), 4)) + 8 * np.eye(4)[groups]
    fit = Model(DirichletProcess()).fit(y=y, draws=20, warmup=100, chains=2, seed=1)
    assert sorted(fit.estimate().partition.sizes) == sorted(np.bincount(groups))


def test_summaries_of_many_units_see_all_draws(tmp_path):
    data, _ = table(6000, gap=4)
    fit = fitted(DirichletProcess(), data, draws=1500, warmup=100, chains=2)
    best = fit.estimate()
    assert best.expected_loss == pytest.approx(partita.expected_loss(fit, best.partition))
    rows = fit.partitions.reshape(-1, len(data))
    assert best.expected_loss < min(partita.expected_loss(fit, row) for row in rows[::300])
    cells = (np.bincount(3 * row.astype(int) + best.partition.labels, minlength=60) for row in rows)
    homes = [own.reshape(-1, 3).argmax(axis=1)[row] for own, row in zip(cells, rows, strict=True)]
    np.testing.assert_allclose(fit.groups().probabilities[0], (np.array(homes) == 0).mean(axis=0))
    fit.report(tmp_path / "report.html")
    assert "3 clusters" in (tmp_path / "report.html").read_text()
