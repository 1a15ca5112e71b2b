"""Python copies of built-ins, written against the plugin protocols alone."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlogy

from partita.protocols import draw_gamma


@dataclass
class PitmanYor:
    concentration: float
    discount: float

    def log_v(self, n, k):
        opened = np.log(self.concentration + self.discount * np.arange(1, k)).sum()
        return opened - math.lgamma(self.concentration + n) + math.lgamma(self.concentration + 1)

    def log_cohesion(self, size):
        return math.lgamma(size - self.discount) - math.lgamma(1 - self.discount)


class GeneralPitmanYor:
    """The same prior as a plain function of the sizes."""

    def __init__(self, concentration, discount):
        self.product = PitmanYor(concentration, discount)

    def log_prob(self, sizes):
        return self.product.log_v(sum(sizes), len(sizes)) + sum(
            map(self.product.log_cohesion, sizes)
        )


class WholePitmanYor(GeneralPitmanYor):
    def log_density(self, labels):
        return self.log_prob(np.bincount(labels))


class VariationOfInformation:
    def block(self, size, n):
        return size * math.log2(size) / n


class GeneralVariationOfInformation:
    def distance(self, a, b):
        def entropy(labels):
            shares = np.bincount(labels)[labels] / len(labels)
            return -np.log2(shares).mean()

        return 2 * entropy(a * len(a) + b) - entropy(a) - entropy(b)


@dataclass
class GlobalStay:
    a: float
    b: float

    def update(self, stayed, eligible, current, rng):
        return rng.beta(self.a + stayed.sum(), self.b + (eligible & ~stayed).sum())


@dataclass
class _NormalInverseGamma:
    mean: float
    kappa: float
    shape: float
    rate: float
    parameter_names = ("mean", "variance")

    def log_likelihood(self, data, parameters):
        mean, variance = parameters.T
        return (data.y - mean) ** 2 * (-0.5 / variance) - 0.5 * np.log(2 * np.pi * variance)

    def simulate(self, parameters, x, rng):
        return rng.normal(parameters[:, 0], np.sqrt(parameters[:, 1]))

    def posterior(self, n, total, squares):
        kappa = self.kappa + n
        mean = (self.kappa * self.mean + total) / kappa
        return (
            mean,
            kappa,
            self.shape + n / 2,
            self.rate + (squares + self.kappa * self.mean**2 - kappa * mean**2) / 2,
        )

    def draw(self, statistics, rng):
        mean, kappa, shape, rate = self.posterior(*statistics)
        variance = rate / rng.standard_gamma(shape)
        return np.column_stack(
            [mean + np.sqrt(variance / kappa) * rng.standard_normal(len(mean)), variance]
        )


class Gaussian(_NormalInverseGamma):
    def sample_prior(self, size, rng):
        return self.draw(np.zeros((3, size)), rng)

    def update(self, data, labels, parameters, rng):
        y, rows = data.y[:, 0], labels[data.unit]
        return self.draw([np.bincount(rows), np.bincount(rows, y), np.bincount(rows, y * y)], rng)


class ConjugateGaussian(_NormalInverseGamma):
    def statistics(self, data):
        return data.y ** [0, 1, 2]

    def sample_posterior(self, statistics, rng):
        return self.draw(statistics.T, rng)

    def log_marginal(self, statistics):
        _, kappa, shape, rate = self.posterior(*statistics.T)
        prior = (
            self.shape * math.log(self.rate) - math.lgamma(self.shape) + math.log(self.kappa) / 2
        )
        return (
            prior
            + gammaln(shape)
            - shape * np.log(rate)
            - np.log(kappa) / 2
            - statistics[:, 0] / 2 * math.log(2 * math.pi)
        )


def compiled_gaussian(mean, kappa, shape, rate):
    """For a whole 2 × shape, the precision is a sum of that many squared normals."""
    from numba import cfunc, types

    pointer = types.CPointer(types.float64)
    n_squares = round(2 * shape)

    @cfunc(types.void(pointer, pointer))
    def prior_transform(normals, parameters):
        precision = 0.0
        for i in range(n_squares):
            precision += normals[1 + i] ** 2 / (2 * rate)
        parameters[0] = mean + normals[0] / math.sqrt(kappa * precision)
        parameters[1] = precision
        parameters[2] = 0.5 * math.log(precision / (2 * math.pi))

    @cfunc(types.float64(pointer, pointer))
    def log_density(row, parameters):
        return parameters[2] - 0.5 * parameters[1] * (row[0] - parameters[0]) ** 2

    class CompiledGaussian:
        parameter_names = ("mean", "precision", "log_constant")
        n_columns, n_normals = 1, 1 + n_squares

        def simulate(self, parameters, x, rng):
            return rng.normal(parameters[:, 0], parameters[:, 1] ** -0.5)

    plugin = CompiledGaussian()
    plugin.prior_transform, plugin.log_density = prior_transform, log_density
    return plugin


@dataclass(frozen=True)
class MarginalPoisson:
    """The two methods that are enough. Like most, it leaves the factorials out."""

    shape: float = 1.0
    rate: float = 1.0

    def statistics(self, data):
        return np.column_stack([np.ones(len(data.y)), data.y])

    def log_marginal(self, statistics):
        count, total = statistics.T
        prior = self.shape * math.log(self.rate) - math.lgamma(self.shape)
        return (
            prior + gammaln(self.shape + total) - (self.shape + total) * np.log(self.rate + count)
        )


class Poisson(MarginalPoisson):
    parameter_names = ("intensity",)

    def sample_posterior(self, statistics, rng):
        return rng.standard_gamma(self.shape + statistics[:, 1:]) / (self.rate + statistics[:, :1])

    def log_likelihood(self, data, parameters):
        return xlogy(data.y, parameters.T) - parameters.T - gammaln(data.y + 1)

    def simulate(self, parameters, x, rng):
        return rng.poisson(parameters[:, 0])


def opaque(plugin):
    """The same plugin with a marginal that can only be called, not turned into a formula."""

    class Opaque(type(plugin)):
        def log_marginal(self, statistics):
            return np.where(statistics[:, 0] < 0, np.nan, super().log_marginal(statistics))

    return Opaque(**vars(plugin))


@functools.cache
def _compiled_poisson():
    from numba import cfunc

    @cfunc("float64(CPointer(float64))")
    def marginal(statistics):
        count, total, shape, rate = statistics[0], statistics[1], statistics[2], statistics[3]
        prior = shape * math.log(rate) - math.lgamma(shape)
        return prior + math.lgamma(shape + total) - (shape + total) * math.log(rate + count)

    @cfunc("void(CPointer(float64), voidptr, CPointer(float64))")
    def posterior(statistics, rng, parameters):
        count, total, shape, rate = statistics[0], statistics[1], statistics[2], statistics[3]
        parameters[0] = draw_gamma(rng, shape + total) / (rate + count)

    @cfunc("float64(CPointer(float64), CPointer(float64))")
    def density(row, parameters):
        return row[0] * math.log(parameters[0]) - parameters[0] - math.lgamma(row[0] + 1)

    class CompiledPoisson(MarginalPoisson):
        parameter_names, statistic_names = ("intensity",), ("count", "total")
        passed_fields, n_columns = ("shape", "rate"), 1
        log_marginal, sample_posterior, log_density = marginal, posterior, density
        simulate = Poisson.simulate

    return CompiledPoisson


def compiled_poisson(shape, rate):
    return _compiled_poisson()(shape, rate)


@dataclass(frozen=True)
class Compact:
    """A product partition prior: the Dirichlet process, times a penalty on a cluster's spread."""

    places: np.ndarray
    penalty: float = 1.0

    def log_cohesion(self, members):
        own = self.places[members]
        spread = np.linalg.norm(own - own.mean(axis=0), axis=1).sum()
        return math.lgamma(len(members)) - self.penalty * spread


@dataclass(frozen=True)
class WholeCompact:
    product: Compact

    def log_density(self, labels):
        clusters = (np.flatnonzero(labels == label) for label in range(labels.max() + 1))
        return sum(map(self.product.log_cohesion, clusters))
