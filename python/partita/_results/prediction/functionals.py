"""Densities, means, tails, quantiles and samples of the draws' mixtures."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.typing import Floats, Integers
from partita._likelihoods.automatic.angles import VonMises, unwrapped
from partita._likelihoods.laws.base import Law, Normals, log_sum
from partita._results.prediction.mixture import Block, Mixture

#: Where a functional is simulated: the draws used, and the bounds on the simulations from each.
_SIMULATED_DRAWS, _FEWEST_SIMULATIONS, _MOST_SIMULATIONS = 400, 2000, 20_000
_CELLS = 1 << 20
_HALVINGS = 32


def summarize(
    mixture: Mixture, column: int, kind: str, arguments: Floats, level: float, rng: Generator
) -> Floats:
    """(estimate, lower, upper) by row and argument. `kind` is density, mean, below, above or
    quantile."""
    results = []
    for chunk in mixture.chunks():
        drawn = mixture.drawn(chunk)
        law = drawn[0].law.column(column)
        if kind != "density" and (law is None or not (kind == "mean" or law.has_tails)):
            values = _simulated(mixture, chunk, drawn, column, kind, arguments, rng)
            results.append(_summary(values, level))
            continue
        bands, estimates = (
            _evaluate(mixture, blocks, column, kind, arguments, level)
            for blocks in (drawn, mixture.expected(chunk))
        )
        results.append(np.concatenate([estimates[..., :1], bands[..., 1:]], axis=-1))
    return np.concatenate(results)


def _summary(values: Floats, level: float) -> Floats:
    band = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=-1)
    return np.stack([values.mean(axis=-1), *band], axis=-1)


def _evaluate(
    mixture: Mixture, blocks: list[Block], column: int, kind: str, arguments: Floats, level: float
) -> Floats:
    laws = [law for block in blocks if (law := block.law.column(column)) is not None]
    normals = [law for law in laws if isinstance(law, Normals)]
    if len(normals) == len(blocks):
        return _of_normals(blocks, normals, kind, arguments, level, mixture.threads)

    def total(terms: Callable[[Law, Block], Floats]) -> Floats:
        pairs = zip(laws, blocks, strict=True)
        return np.asarray(sum(block.by_draw(terms(law, block)) for law, block in pairs))

    def by_draw(argument: float) -> Floats:
        y = np.full((len(blocks[0].weights), 1), argument)
        if kind == "density":
            width = len(mixture.bound.columns)
            densities = (np.exp(_log_densities(block, y, column, width)) for block in blocks)
            return np.asarray(sum(map(Block.by_draw, blocks, densities)))
        if kind == "mean" and isinstance(first := laws[0], VonMises):
            turns = np.angle(total(lambda law, _: cast(VonMises, law).resultant())) / (2 * np.pi)
            return unwrapped(first.period * turns.T, first.period, first.start).T
        if kind == "mean":
            return total(lambda law, _: _mean(mixture, law, column))
        if kind == "quantile":
            return _quantile(
                lambda at: total(lambda law, block: law.below(at[:, block.draw])),
                (len(y), len(mixture.draws.draws)),
                argument,
                laws[0].span(),
            )
        return total(lambda law, _: law.below(y[:1]) if kind == "below" else law.above(y[:1]))

    return np.stack([_summary(by_draw(argument), level) for argument in arguments], axis=1)


def _mean(mixture: Mixture, law: Law, column: int) -> Floats:
    if (levels := mixture.bound.categories(column)) is None:
        return law.mean()
    chances = (np.exp(law.log_density(np.full((1, 1), place))) for place in range(len(levels)))
    return np.asarray(sum(level * chance for level, chance in zip(levels, chances, strict=True)))


def _quantile(
    below: Callable[[Floats], Floats],
    shape: tuple[int, int],
    q: float,
    span: tuple[float, float] | None,
) -> Floats:
    if span is None:
        return _count_quantile(below, shape, q)
    low, high = (np.full(shape, end) for end in span)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_short = below(middle) < q
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return np.asarray((low + high) / 2)


def _count_quantile(below: Callable[[Floats], Floats], shape: tuple[int, int], q: float) -> Floats:
    """The least whole number at which `below` reaches q, by doubling and then halving."""
    low, high = np.full(shape, -1.0), np.zeros(shape)
    while (is_short := (below(high) < q) & (high < 2**52)).any():
        low, high = np.where(is_short, high, low), np.where(is_short, 2 * high + 1, high)
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        is_short = (below(middle) < q) & (middle < high)
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return high


def _of_normals(
    blocks: list[Block],
    laws: list[Normals],
    kind: str,
    arguments: Floats,
    level: float,
    threads: int,
) -> Floats:
    n_rows, parts, draws = len(blocks[0].weights), [], []
    for block, law in zip(blocks, laws, strict=True):
        weights = block.weights[..., None] * law.weights
        arrays = (weights, np.asarray(law.center)[..., None], np.sqrt(law.variances))
        parts.append([np.broadcast_to(a, weights.shape).reshape(n_rows, -1) for a in arrays])
        draws.append(block.draw.repeat(len(law.weights)))
    draw = np.concatenate(draws)
    order = np.argsort(draw, kind="stable")
    flat = _core.summarize_mixtures(
        np.append(0, np.bincount(draw).cumsum()).astype(np.uintp),
        [np.hstack(same).take(order, axis=1) for same in zip(*parts, strict=True)],
        [kind] * len(arguments),
        np.tile(arguments, (n_rows, 1)),
        level,
        threads,
    )
    return flat.reshape(n_rows, -1, 3)


def _log_densities(block: Block, values: Floats, column: int | None, width: int) -> Floats:
    """Of all responses or, with `column`, of that one, which is then all that `values` holds."""
    if column is None:
        return block.law.log_density(values)
    if (law := block.law.column(column)) is not None:
        return law.log_density(values)
    return block.law.log_density(np.where(np.arange(width) == column, values, np.nan))


def log_terms(block: Block, values: Floats, column: int | None = None, width: int = 0) -> Floats:
    """The log of weight × density, by row and component."""
    law = None if column is None else block.law.column(column)
    with np.errstate(divide="ignore"):
        logs = law.log_observed(values) if law else _log_densities(block, values, column, width)
        return np.asarray(np.log(block.weights) + logs)


def log_scores(mixture: Mixture, values: Floats, column: int | None) -> Floats:
    scores, width = [], len(mixture.bound.columns)
    for chunk in mixture.chunks():
        terms = [log_terms(b, values[chunk], column, width) for b in mixture.expected(chunk)]
        scores.append(log_sum(np.hstack(terms)))
    return np.asarray(np.concatenate(scores) - np.log(len(mixture.draws.draws)))


def _sample_row(
    mixture: Mixture, row: int, blocks: Sequence[Block], picks: Integers, rng: Generator
) -> Floats:
    """Responses at one row from the `picks` among the blocks' components, taken end to end."""
    rows, bound = mixture.rows.take([row]), mixture.bound
    values = np.empty((len(picks), len(bound.columns)))
    first, step = 0, max(_CELLS // bound.n_parameters, 1)
    for block in blocks:
        own = np.flatnonzero((first <= picks) & (picks < first + len(block.components)))
        for start in range(0, len(own), step):
            places = own[start : start + step]
            picked = block.components.pick((picks[places] - first)[None])
            law = mixture.law(picked, [row]) if picked.values else bound.prior_law(picked, rows)
            assert law is not None
            values[places] = law.sample((1, len(places)), rng)[0]
        first += len(block.components)
    return values


def samples(mixture: Mixture, size: int, rng: Generator) -> Floats:
    """By sample, row and response."""
    values = np.empty((size, len(mixture.rows), len(mixture.bound.columns)))
    for chunk in mixture.chunks():
        blocks = mixture.expected(chunk)
        totals = np.hstack([block.weights for block in blocks]).cumsum(axis=1)
        for row, total in enumerate(totals, chunk.start):
            picks = np.searchsorted(total, total[-1] * (1 - rng.random(size)))
            values[:, row] = _sample_row(mixture, row, blocks, picks, rng)
    return values


def _simulated(
    mixture: Mixture,
    chunk: slice,
    blocks: list[Block],
    column: int,
    kind: str,
    arguments: Floats,
    rng: Generator,
) -> Floats:
    """By row, argument and draw. With 20 simulations a fitted row, they widen a band by 2.5%."""
    n_rows = sum(len(layer.unit) for layer in mixture.bound.layers) // len(mixture.bound.layers)
    size = int(np.clip(20 * n_rows, _FEWEST_SIMULATIONS, _MOST_SIMULATIONS))
    n_draws = len(mixture.draws.draws)
    used = np.arange(0, n_draws, -(-n_draws // _SIMULATED_DRAWS))
    order = np.argsort(np.concatenate([block.draw for block in blocks]), kind="stable")
    # Each draw's weights add up to 1, so draw d's components span d to d + 1.
    totals = np.hstack([block.weights for block in blocks])[:, order].cumsum(axis=1)
    strata = (
        used[:, None] + (np.arange(size) + rng.uniform(0.01, 0.99, (len(used), 1))) / size
    ).ravel()
    results = []
    for row, total in enumerate(totals, chunk.start):
        picks = order[np.searchsorted(total, strata)]
        values = _sample_row(mixture, row, blocks, picks, rng)[:, column].reshape(-1, size)
        if kind == "mean":
            results.append(values.mean(axis=1)[None])
        elif kind == "quantile":
            results.append(np.quantile(values, arguments, axis=1, method="inverted_cdf"))
        else:
            compare = np.less_equal if kind == "below" else np.greater
            results.append(np.array([compare(values, at).mean(axis=1) for at in arguments]))
    return np.array(results)
