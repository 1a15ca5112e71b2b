"""A plugin's `sample_prior` as a function of standard normals.

Its generator is replaced by one that turns given normals into each draw by the law's quantile
function. A chain can then walk among the normals, whose density is known.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.random import Generator

from partita._base.errors import PluginError
from partita._base.typing import Floats
from partita._components.returns import checked_array, title

#: How many draws must all take as many normals.
_TRIALS = 64


class _CannotReplay(Exception):
    pass


def _special() -> Any:
    from scipy import special

    return special


def _uniform(z: Floats) -> Any:
    return np.clip(_special().ndtr(z), 1e-300, 1 - 2**-53)


def _exponential(z: Floats) -> Any:
    return -_special().log_ndtr(-z)


def _gamma(z: Floats, shape: Any) -> Any:
    special, tail = _special(), _uniform(-np.abs(z))
    return np.where(z < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))


def _by_scipy(law: str, z: Floats, *arguments: Any) -> Any:
    from scipy import stats

    return getattr(stats, law).ppf(_uniform(z), *arguments).astype(np.int64)


#: The methods that draw entry by entry. Each takes normals, and then its arguments before `size`.
_LAWS: dict[str, Callable[..., Any]] = {
    "random": _uniform,
    "uniform": lambda z, low=0.0, high=1.0: low + (high - low) * _uniform(z),
    "standard_normal": lambda z: z.copy(),
    "normal": lambda z, loc=0.0, scale=1.0: loc + scale * z,
    "lognormal": lambda z, mean=0.0, sigma=1.0: np.exp(mean + sigma * z),
    "standard_exponential": _exponential,
    "exponential": lambda z, scale=1.0: scale * _exponential(z),
    "weibull": lambda z, a: _exponential(z) ** (1 / a),
    "pareto": lambda z, a: np.expm1(_exponential(z) / a),
    "standard_gamma": _gamma,
    "gamma": lambda z, shape, scale=1.0: scale * _gamma(z, shape),
    "chisquare": lambda z, df: 2 * _gamma(z, df / 2),
    "beta": lambda z, a, b: _special().betaincinv(a, b, _uniform(z)),
    "standard_t": lambda z, df: _special().stdtrit(df, _uniform(z)),
    "standard_cauchy": lambda z: np.tan(np.pi * (_uniform(z) - 0.5)),
    "logistic": lambda z, loc=0.0, scale=1.0: loc + scale * (_exponential(z) - _exponential(-z)),
    "laplace": lambda z, loc=0.0, scale=1.0: (
        loc + scale * np.sign(z) * (_exponential(np.abs(z)) - math.log(2))
    ),
    "poisson": lambda z, lam=1.0: _by_scipy("poisson", z, lam),
    "binomial": lambda z, n, p: _by_scipy("binom", z, n, p),
    "integers": lambda z, low, high=None: _by_scipy(
        "randint", z, *((0, low) if high is None else (low, high))
    ),
}


def _shape(size: Any) -> tuple[int, ...]:
    return () if size is None else tuple(np.atleast_1d(size).tolist())


class _Replay(Generator):
    """Its draws come from `normals`, which have a row for each cluster, until those run out."""

    def load(self, normals: Floats) -> None:
        self._normals, self.n_used = normals, 0

    def take(self, shape: tuple[int, ...]) -> Floats:
        count, length = self._normals.shape
        needed = math.prod(shape) // count
        if (count > 1 and shape[:1] != (count,)) or self.n_used + needed > length:
            raise _CannotReplay
        self.n_used += needed
        return self._normals[:, self.n_used - needed : self.n_used].reshape(shape)

    def dirichlet(self, alpha: Any, size: Any = None) -> Any:
        gammas = _gamma(self.take((*_shape(size), len(alpha))), alpha) + 1e-300
        return gammas / gammas.sum(axis=-1, keepdims=True)

    def multivariate_normal(self, mean: Any, cov: Any, size: Any = None, *_: Any, **__: Any) -> Any:
        return mean + self.take((*_shape(size), len(mean))) @ np.linalg.cholesky(cov).T

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Any:  # type: ignore[override]
        if not replace:
            raise _CannotReplay
        options = np.asarray(a) if np.ndim(a) else np.arange(a)
        ends = np.cumsum(np.ones(len(options)) if p is None else p)
        return options[np.searchsorted(ends / ends[-1], _uniform(self.take(_shape(size))))]


def _entry_by_entry(law: Callable[..., Any]) -> Callable[..., Any]:
    n_arguments = law.__code__.co_argcount - 1

    def draw(self: _Replay, *given: Any, size: Any = None, **named: Any) -> Any:
        if len(given) > n_arguments:
            given, (size,) = given[:n_arguments], given[n_arguments:]
        arrays = [None if value is None else np.asarray(value) for value in given]
        named = {name: np.asarray(value) for name, value in named.items()}
        shapes = (np.shape(value) for value in (*given, *named.values()))
        shape = np.broadcast_shapes(*shapes) if size is None else _shape(size)
        return np.asarray(law(self.take(shape), *arrays, **named))[()]

    return draw


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise _CannotReplay


for _name in dir(Generator):
    if _name[0] != "_" and _name not in vars(_Replay):
        _method = _entry_by_entry(_LAWS[_name]) if _name in _LAWS else _refuse
        setattr(_Replay, _name, property(_refuse) if _name == "bit_generator" else _method)


class LatentPrior:
    """`n_normals` make one cluster's `width` parameters."""

    def __init__(self, n_normals: int, width: int, is_vectorized: bool) -> None:
        self.n_normals, self._width, self._is_vectorized = n_normals, width, is_vectorized
        self._unused = np.random.PCG64(0)

    def _replay(self, plain: Any, normals: Floats) -> tuple[Floats, int]:
        rng = _Replay(self._unused)
        rng.load(normals)
        returned = plain.sample_prior(len(normals), rng)
        shape = (len(normals), self._width)
        return checked_array(plain, "sample_prior", returned, shape), rng.n_used

    def transform(self, plain: Any, normals: Floats) -> Floats:
        try:
            if self._is_vectorized:
                return self._replay(plain, normals)[0]
            return np.concatenate([self._replay(plain, row[None])[0] for row in normals])
        except _CannotReplay:
            raise PluginError(
                f"{title(plain, 'sample_prior')} does not always draw as many numbers; "
                "write it without a rejection loop, or give the plugin an update"
            ) from None

    @classmethod
    def of(cls, versions: Sequence[Any], width: int) -> LatentPrior | None:
        """For a plugin at a few values of its fields; None if its draws cannot be replayed."""
        normals = np.random.default_rng(0).normal(size=(_TRIALS, 64 + 8 * width))
        trial = cls(0, width, False)
        try:
            singly = [[trial._replay(own, row[None]) for row in normals] for own in versions]
            counts = {count for draws in singly for _, count in draws}
            expected = np.concatenate([drawn for drawn, _ in singly[0][:7]])
            is_repeatable = np.array_equal(trial.transform(versions[0], normals[:7]), expected)
        # Whatever goes wrong here, the plugin has already worked with a real generator.
        except Exception:
            return None
        if len(counts) > 1 or not is_repeatable or not (n_normals := counts.pop()):
            return None
        try:
            together = trial._replay(versions[0], normals[:7])[0]
        except Exception:
            return cls(n_normals, width, False)
        return cls(n_normals, width, np.allclose(together, expected, rtol=1e-12, atol=0))
