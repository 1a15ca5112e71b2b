"""The posterior of `Automatic()` on a few units, by simple Monte Carlo over its documented prior.

Nothing here calls partita. Clusters' marginals are matrix-t densities, not the sampler's updates.
"""

import functools
import itertools
import math

import numpy as np
from scipy import stats
from scipy.special import expit, gammaln, i0e, logsumexp

import exact

N_DRAWS = 300_000


def cut_logistic(center, width, low, high, size, rng):
    law = stats.logistic(center, width)
    return law.ppf(rng.uniform(law.cdf(low), law.cdf(high), size))


def log_logistic(prior, size, rng):
    median, width, low, high = prior
    return np.exp(cut_logistic(math.log(median), width, math.log(low), math.log(high), size, rng))


def warped(x, quartiles, rng):
    """Draws of a column's images, their log Jacobian, and the warp's power."""
    size = (N_DRAWS, 1)
    knee, softness = (
        cut_logistic(0, 1.5, -30, 30, size, rng),
        np.exp(cut_logistic(0, 1, -7, 5, size, rng)),
    )
    power = rng.uniform(0.05, 1, size)

    def bent(values):
        return np.sinh(power * np.arcsinh((values - knee) / softness))

    gain = (quartiles[1] - quartiles[0]) / (bent(quartiles[1]) - bent(quartiles[0]))
    slopes = gain * power * np.cosh(power * np.arcsinh((x - knee) / softness))
    return gain * (bent(x) - bent(0)), np.log(slopes / np.hypot(softness, x - knee)), power[:, 0]


def matrix_t(z, weights, kappa, likeness, scales, borrowed):
    """`z` is by draw, row and column."""
    _, n, p = z.shape
    dof, psi = likeness + p - 1, borrowed + (likeness[:, None] * scales**2)[:, None] * np.eye(p)
    total = kappa + weights.sum(axis=1)
    # The rows' covariance is diag(1 / weights) + 1 / kappa.
    log_rows = np.log(total / kappa) - np.log(weights).sum(axis=1)
    mean = np.einsum("sr,srj->sj", weights, z) / total[:, None]
    gaps = z - mean[:, None]
    inner = np.einsum("sr,srj,srl->sjl", weights, gaps, gaps)
    inner += kappa[:, None, None] * mean[:, :, None] * mean[:, None] + psi
    gammas = sum(gammaln((dof + n - i) / 2) - gammaln((dof - i) / 2) for i in range(p))
    return gammas + 0.5 * (
        dof * np.linalg.slogdet(psi)[1]
        - (dof + n) * np.linalg.slogdet(inner)[1]
        - p * (log_rows + n * math.log(math.pi))
    )


class Numbers:
    """`values` has a row for each of `units`, and NaN for a gap.

    `limits` has, by column, a limit and the sign of the side on which values are censored.
    """

    def __init__(self, values, units, hyperpriors, limits=None):
        rng, (n_rows, d) = np.random.default_rng(0), values.shape
        self.units, self.d = np.asarray(units), d
        self.draws = {
            name: log_logistic(prior, (N_DRAWS, d) if name == "scale" else N_DRAWS, rng)
            for name, prior in hyperpriors.items()
        }
        ranks = stats.rankdata(values, axis=0, nan_policy="omit")
        scores = np.nan_to_num(stats.norm.ppf(ranks / (np.isfinite(ranks).sum(axis=0) + 1)))
        scores /= np.linalg.norm(scores, axis=0)
        self.correlations = np.where(np.eye(d), 1, (1 - (d / n_rows) ** 2) * (scores.T @ scores))
        is_stray = rng.random((N_DRAWS, n_rows)) < 0.002
        half = np.where(is_stray, 0.5, self.draws["tail_dof"][:, None]) / 2
        self.weights = np.maximum(rng.gamma(half) / half, 1e-60)
        self.z, self.log_rest, self.log_units = np.empty((N_DRAWS, n_rows, d)), 0.0, 0.0
        for j, column in enumerate(values.T):
            limit, side = (limits or {}).get(j, (0, 0))
            is_censored = side * (column - limit) > 0
            seen = ~np.isnan(column) & ~is_censored
            low, median, high = np.quantile(column[seen], [0.25, 0.5, 0.75])
            scale = (high - low) / 1.349
            x = np.tile((np.where(is_censored, limit, column) - median) / scale, (N_DRAWS, 1))
            step = np.median(np.diff(np.unique(x[0, seen])))
            is_tied = (column[:, None] == column).sum(axis=1) >= 3
            x += is_tied * step * rng.uniform(-0.5, 0.5, x.shape)
            z, logs, self.draws[f"power {j}"] = warped(
                x, (np.array([low, high]) - median) / scale, rng
            )
            unknown = stats.cauchy.rvs(size=(N_DRAWS, (~seen).sum()), random_state=rng)
            beyond = z[:, ~seen] + side * np.abs(unknown)
            z[:, ~seen] = np.where(is_censored[~seen], beyond, unknown)
            self.z[..., j] = z
            self.log_rest += logs[:, seen].sum(axis=1) - stats.cauchy.logpdf(unknown).sum(axis=1)
            self.log_rest -= is_censored.sum() * math.log(2)
            self.log_units -= seen.sum() * math.log(scale)

    @functools.cache  # noqa: B019
    def _block(self, members, on):
        rows, draws = np.isin(self.units, members), self.draws
        z, scales = self.z[:, rows][..., on], draws["scale"][:, on]
        borrowed = draws["borrowed"][:, None, None] * self.correlations[np.ix_(on, on)]
        weights = self.weights[:, rows]
        return matrix_t(z, weights, draws["kappa"], draws["likeness"], scales, borrowed)

    @functools.cache  # noqa: B019
    def _off(self, j):
        n = len(self.units)
        law = stats.multivariate_t(np.zeros(n), np.eye(n) + 1 / 8, 16)
        return law.logpdf(self.z[..., j])

    def log_likelihoods(self, labels, on):
        """By draw."""
        blocks = sum(self._block(tuple(block), on) for block in exact.blocks(labels))
        return blocks + self.log_rest + sum(self._off(j) for j in range(self.d) if j not in on)

    def subsets(self):
        sizes = range(1, self.d + 1)
        return [on for size in sizes for on in itertools.combinations(range(self.d), size)]

    def log_evidence(self, labels, on, power=1.0):
        return logsumexp(power * self.log_likelihoods(labels, on)) - math.log(N_DRAWS)

    def evidence(self, power=1.0):
        """By partition. The number of columns that are on is uniform."""
        return np.array(
            [
                sum(
                    math.exp(self.log_evidence(labels, on, power)) / math.comb(self.d, len(on))
                    for on in self.subsets()
                )
                / self.d
                for labels in exact.partitions(self.units.max() + 1)
            ]
        )

    def posterior_means(self, prior):
        """Of the hyperparameters' logarithms and of the columns' switches, with their errors."""
        weights = {
            on: sum(
                chance * np.exp(self.log_likelihoods(labels, on)) / math.comb(self.d, len(on))
                for labels, chance in zip(
                    exact.partitions(self.units.max() + 1), prior, strict=True
                )
            )
            for on in self.subsets()
        }
        total = sum(weights.values())
        quantities = {name: np.log(v) for name, v in self.draws.items() if name != "scale"}
        for j in range(self.d):
            quantities[f"on {j}"] = sum(w for on, w in weights.items() if j in on) / (
                total + 1e-300
            )
        shares, found = total / total.sum(), {}
        for name, values in quantities.items():
            mean = shares @ values
            found[name] = mean, math.sqrt(shares**2 @ (values - mean) ** 2)
        return found


def rate_evidence(counts, exposures, level, variance, dispersion_prior, power=1.0):
    """For one negative binomial column, by quadrature: each partition's evidence."""
    median, width, low, high = dispersion_prior
    logs = np.linspace(math.log(low), math.log(high), 81)
    weights = stats.logistic.pdf(logs, math.log(median), width) * np.r_[0.5, np.ones(79), 0.5]
    scores = np.linspace(-6, 6, 601)[:, None]
    sizes, rates = np.exp(-logs), np.exp(level + math.sqrt(variance) * scores)
    by_unit = [
        1.0 if np.isnan(y) else stats.nbinom.pmf(y, sizes, sizes / (sizes + e * rates)) ** power
        for y, e in zip(counts, exposures, strict=True)
    ]
    normal = exact.normalized(stats.norm.pdf(scores))

    def block(members):
        return (normal * math.prod(by_unit[unit] for unit in members)).sum(axis=0)

    return np.array(
        [
            (exact.normalized(weights) * math.prod(map(block, exact.blocks(labels)))).sum()
            for labels in exact.partitions(len(counts))
        ]
    )


def _over_shared(by_unit, weights):
    """`by_unit` has likelihoods by shared draw and node, and `weights` those of the nodes."""

    @functools.cache
    def block(members):
        return math.prod(by_unit[unit] for unit in members) @ weights

    listed = exact.partitions(len(by_unit))
    return np.array([math.prod(block(tuple(b)) for b in exact.blocks(c)).mean() for c in listed])


def ordinal_evidence(levels, n_levels, power=1.0):
    """For one column under proportional odds: each partition's evidence."""
    cutpoints = np.sort(np.random.default_rng(0).normal(0, 4, (100_000, n_levels - 1)), axis=1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(25)
    ends = np.pad(cutpoints, [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
    chances = np.diff(expit(ends[..., None] - 2 * nodes), axis=1)
    ones = np.ones_like(chances[:, 0])
    by_unit = [ones if np.isnan(y) else chances[:, int(y)] ** power for y in levels]
    return _over_shared(by_unit, exact.normalized(weights))


def angle_evidence(radians, scale_prior, power=1.0):
    """For one von Mises column, whose clusters' vectors are normal about 0."""
    drawn = log_logistic(scale_prior, N_DRAWS, np.random.default_rng(0))
    scales = np.quantile(drawn, (np.arange(400) + 0.5) / 400)[:, None]
    # The vector's length is Rayleigh, and its direction is uniform.
    lengths = stats.rayleigh.ppf((np.arange(60) + 0.5) / 60).repeat(120) * scales
    directions = np.tile(np.arange(120) * 2 * np.pi / 120, 60)
    by_unit = [
        (np.exp(lengths * (np.cos(y - directions) - 1)) / i0e(lengths)) ** power for y in radians
    ]
    return _over_shared(by_unit, np.full(len(directions), 1 / len(directions)))
