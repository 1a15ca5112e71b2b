"""Right answers by brute force, straight from the definitions. Nothing here calls partita."""

import functools
import itertools
import math
from collections import Counter

import numpy as np
from scipy import stats
from scipy.special import gammaln, multigammaln

#: Some 700 chi-square tests share this level, so a right library passes them all 99 times in 100.
LEVEL = 1e-5


@functools.cache
def partitions(n):
    if n == 0:
        return [()]
    return [
        (*rest, label) for rest in partitions(n - 1) for label in range(max(rest, default=-1) + 2)
    ]


def canonical(labels):
    names = {}
    return tuple(names.setdefault(label, len(names)) for label in labels)


def blocks(labels):
    return [[unit for unit, own in enumerate(labels) if own == label] for label in set(labels)]


def normalized(weights):
    return np.asarray(weights) / np.sum(weights)


def urn(join, new):
    """A unit joins a cluster with weight join(size), or opens one with weight new(k)."""

    def probability(labels):
        sizes, result = Counter(), 1.0
        for label in labels:
            if sizes:
                opening = max(new(len(sizes)), 0)
                result *= (join(sizes[label]) if label in sizes else opening) / (
                    opening + sum(map(join, sizes.values()))
                )
            sizes[label] += 1
        return result

    return probability


def pitman_yor(concentration, discount=0.0):
    return urn(lambda size: size - discount, lambda k: concentration + k * discount)


def symmetric_dirichlet(components, total):
    return urn(
        lambda size: size + total / components, lambda k: (components - k) * total / components
    )


def finite_mixtures(rate, each):
    return lambda labels: sum(
        stats.poisson.pmf(m - 1, rate) * symmetric_dirichlet(m, each * m)(labels)
        for m in range(1, 40)
    )


def uniform(labels):
    return 1 / len(partitions(len(labels)))


def averaged(prior_given, law, nodes=200):
    """A prior with its parameter integrated over a SciPy distribution."""
    quantiles, weights = np.polynomial.legendre.leggauss(nodes)
    priors = [prior_given(value) for value in law.ppf((quantiles + 1) / 2)]
    return functools.cache(
        lambda labels: sum(
            weight / 2 * prior(labels) for weight, prior in zip(weights, priors, strict=True)
        )
    )


def entropy(labels):
    return -sum(
        count / len(labels) * math.log2(count / len(labels)) for count in Counter(labels).values()
    )


def vi(a, b):
    return 2 * entropy(list(zip(a, b, strict=True))) - entropy(a) - entropy(b)


def binder(a, b):
    return (
        sum((a[i] == a[j]) != (b[i] == b[j]) for i in range(len(a)) for j in range(len(a)))
        / len(a) ** 2
    )


def pair_counts(a, b):
    """How many pairs are together in both, in `a` alone, in `b` alone, and in neither."""
    pairs = itertools.combinations(range(len(a)), 2)
    counts = Counter((a[i] == a[j], b[i] == b[j]) for i, j in pairs)
    return counts[True, True], counts[True, False], counts[False, True], counts[False, False]


def hamming(a, b, split_cost=1, merge_cost=1):
    _, split, merged, _ = pair_counts(a, b)
    return split_cost * split + merge_cost * merged


def one_minus_ari(a, b):
    both, split, merged, neither = pair_counts(a, b)
    scale = (both + split) * (split + neither) + (both + merged) * (merged + neither)
    return 1 - 2 * (both * neither - split * merged) / scale if scale else 0.0


def conditional_entropy(a, given):
    return entropy(list(zip(a, given, strict=True))) - entropy(given)


def normalized_vi(a, b):
    joint = entropy(list(zip(a, b, strict=True)))
    return vi(a, b) / joint if joint else 0.0


def information(a, b):
    return max(conditional_entropy(a, b), conditional_entropy(b, a))


def rank(a, b):
    joined = [set(block) for block in blocks(a)]
    for block in map(set, blocks(b)):
        touched = [other for other in joined if other & block]
        joined = [other for other in joined if not other & block] + [block.union(*touched)]
    return len(set(a)) + len(set(b)) - 2 * len(joined)


def from_sizes(guess):
    """The share of units that must move to give sizes `guess`, which are in decreasing order."""

    def distance(_, labels):
        sizes = sorted(Counter(labels).values(), reverse=True)
        return 1 - sum(map(min, sizes, guess)) / len(labels)

    return distance


def centered(center, psi, base, distance=vi):
    known = [unit for unit, label in enumerate(center) if label is not None]

    def weight(labels):
        gap = distance(
            canonical(center[unit] for unit in known), canonical(labels[unit] for unit in known)
        )
        return base(labels) * (1.0 if gap < 1e-12 else math.exp(-psi * gap))

    total = functools.cache(lambda: sum(map(weight, partitions(len(center)))))
    return lambda labels: weight(labels) / total()


def informed_given_stayers(labels, reference, stayers, base):
    kept = canonical(labels[unit] for unit in stayers)
    return (
        base(labels) / base(kept)
        if base(labels) and kept == canonical(reference[unit] for unit in stayers)
        else 0.0
    )


def informed(reference, stay, base):
    """Proposition 1 of the informed-partition paper; a unit left out never stays."""
    stay = [0 if label is None else a for label, a in zip(reference, stay, strict=True)]
    base = functools.cache(base)

    def probability(labels):
        return sum(
            chance * informed_given_stayers(labels, reference, np.flatnonzero(stays), base)
            for stays in itertools.product([0, 1], repeat=len(labels))
            if (
                chance := math.prod(
                    a if stays_put else 1 - a for a, stays_put in zip(stay, stays, strict=True)
                )
            )
        )

    return probability


def informed_sequences(center, stay, base, markov):
    """The probability of every sequence, in the order of itertools.product."""
    listed = partitions(len(center))
    joint = np.array([informed(center, stay[0], base)(c) for c in listed])
    for row in stay[1:]:
        references = listed if markov else [center]
        joint = joint[..., None] * np.array(
            [[informed(reference, row, base)(c) for c in listed] for reference in references]
        )
    return joint.ravel()


def location_scale(center, scale):
    def probability(labels):
        result = 1.0
        for unit in range(1, len(labels)):
            spread = scale * len(set(center[:unit])) + scale
            earlier = blocks(labels[:unit])
            weights = [
                (scale + sum(center[other] == center[unit] for other in block))
                / (spread + len(block))
                for block in earlier
            ]
            result *= normalized(
                [*weights, (scale + (center[unit] not in center[:unit])) / (spread + 1)]
            )[labels[unit]]
        return result

    return probability


def shrinkage(center, omega, grit, concentration):
    def in_order(labels, order):
        result, seated = 1.0, {}
        for step, unit in enumerate(order):
            pulls = {
                label: sum(
                    omega[other] * ((center[other] == center[unit]) - grit) for other in block
                )
                for label, block in seated.items()
            }
            weights = {
                label: len(seated[label]) * math.exp(omega[unit] * pull / step)
                for label, pull in pulls.items()
            }
            result *= weights.get(labels[unit], concentration) / (
                concentration + sum(weights.values())
            )
            seated.setdefault(labels[unit], []).append(unit)
        return result

    return lambda labels: np.mean(
        [in_order(labels, order) for order in itertools.permutations(range(len(labels)))]
    )


def student_marginal(y, mean, shape_matrix, shape, rate):
    """y ~ N(mean, σ² shape_matrix) with σ² ~ inverse-gamma(shape, rate)."""
    return (
        stats.multivariate_t.logpdf(
            y, mean * np.ones(len(y)), shape_matrix * rate / shape, 2 * shape
        )
        if len(y)
        else 0.0
    )


def gaussian(mean, kappa, shape, rate):
    def column(values):
        seen = values[~np.isnan(values)]
        return student_marginal(seen, mean, np.eye(len(seen)) + 1 / kappa, shape, rate)

    return lambda rows: sum(map(column, rows.T))


def known_variance(variance, mean, mean_variance):
    def column(values):
        seen = values[~np.isnan(values)]
        return (
            stats.multivariate_normal.logpdf(
                seen - mean, cov=variance * np.eye(len(seen)) + mean_variance
            )
            if len(seen)
            else 0.0
        )

    return lambda rows: sum(map(column, rows.T))


def normal_wishart(mean, kappa, dof, scale):
    def marginal(rows):
        (n, d), gaps = rows.shape, rows - mean
        scatter = scale + gaps.T @ np.linalg.solve(np.eye(n) + 1 / kappa, gaps)
        determinants = (
            dof * np.linalg.slogdet(scale)[1]
            - (dof + n) * np.linalg.slogdet(scatter)[1]
            - d * math.log(1 + n / kappa)
        )
        return (
            determinants / 2
            + multigammaln((dof + n) / 2, d)
            - multigammaln(dof / 2, d)
            - n * d / 2 * math.log(math.pi)
        )

    return marginal


def poisson(shape, rate):
    def column(values):
        seen = values[~np.isnan(values)]
        return sum(
            stats.nbinom.logpmf(y, shape + seen[:i].sum(), (rate + i) / (rate + i + 1))
            for i, y in enumerate(seen)
        )

    return lambda rows: sum(map(column, rows.T))


def categorical(concentration, n_levels):
    def column(values):
        counts = np.bincount(values[~np.isnan(values)].astype(int), minlength=n_levels)
        total = concentration * n_levels
        return (
            (gammaln(concentration + counts) - gammaln(concentration)).sum()
            + gammaln(total)
            - gammaln(total + counts.sum())
        )

    return lambda rows: sum(map(column, rows.T))


def evidence(marginal, rows, unit=None):
    """The marginal likelihood of every partition of the units."""
    rows = np.asarray(rows, float).reshape(len(rows), -1)
    unit = np.arange(len(rows)) if unit is None else np.asarray(unit)
    of_block = functools.cache(lambda block: marginal(rows[np.isin(unit, block)]))
    return np.exp(
        [sum(of_block(tuple(block)) for block in blocks(c)) for c in partitions(unit.max() + 1)]
    )


def table(prior, n):
    return np.array([prior(c) for c in partitions(n)])


def p_value(draws, weights, n_times=1):
    """Pearson's test of nearly independent draws against weights in the order of `partitions`."""
    draws = np.asarray(draws).astype(int)
    chances = normalized(np.ravel(weights))
    n = draws.shape[-1]
    digits = n ** np.arange(n)[::-1]
    places = np.searchsorted(
        np.array(partitions(n)) @ digits, draws.reshape(-1, n_times, n) @ digits
    )
    counts = np.bincount(
        np.ravel_multi_index(places.T, [len(partitions(n))] * n_times), minlength=len(chances)
    )
    if counts[chances == 0].any():
        return 0.0
    order = np.argsort(chances)
    # Rare outcomes are pooled until each cell expects about ten draws.
    cells = np.unique(
        (chances[order].cumsum() * len(places) / 10).astype(int), return_inverse=True
    )[1]
    cells = np.maximum(cells - 1, 0)
    observed = np.bincount(cells, counts[order])
    expected = np.bincount(cells, chances[order]) * len(places)
    return stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), max(len(expected) - 1, 1))


def assert_draws_follow(draws, weights, n_times=1):
    assert p_value(draws, weights, n_times) > LEVEL


def assert_mean(series, expected, slack=0.0, batches=40):
    """Within 4 standard errors by batch means, plus the `slack` of an inexact reference."""
    means = [batch.mean() for batch in np.array_split(np.ravel(series), batches)]
    assert abs(np.mean(series) - expected) <= 4 * np.std(means, ddof=1) / math.sqrt(batches) + slack


def assert_posterior(draws, weights, *statistics):
    """Pearson's test, then the means of the number of clusters and of `statistics`.

    Pearson's test spreads its power over every partition. A wrong concentration or ψ moves one of
    these means, where it shows in far fewer draws.
    """
    assert_draws_follow(draws, weights)
    n = draws.shape[-1]
    rows, places = np.unique(draws.reshape(-1, n), axis=0, return_inverse=True)
    for statistic in (lambda labels: len(set(labels)), *statistics):
        values = np.array([statistic(tuple(row)) for row in rows.tolist()])
        assert_mean(values[places], normalized(weights) @ table(statistic, n), slack=1e-12)
