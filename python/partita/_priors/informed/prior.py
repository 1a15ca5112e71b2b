"""The informed partition model of Paganin, Page and Quintana."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from partita import _core
from partita._base.checks import choice, integer, listing, stream_key, thread_count
from partita._base.errors import EstimateWarning, warn
from partita._base.memory import require_memory
from partita._base.names import name_index
from partita._base.partition import Partition, as_partition
from partita._base.typing import Flags, Floats, Integers, NativeLabels, PartitionLike, Seed
from partita._base.variables import Variable
from partita._components.base import resolve
from partita._components.hyperpriors import Beta, log_expectation, number_or
from partita._data import Domain
from partita._data.alignment import Center, Groups, without_marks
from partita._data.elapsed import steps_between, whole_if_nearly
from partita._priors.base import BoundPrior, Prior, scalar_draws
from partita._priors.eppfs import DirichletProcess, require_consistent, require_room
from partita._priors.guesses import domain_for
from partita._priors.informed import elicitation
from partita._priors.informed.dependence import Forest, read_dependence
from partita._priors.informed.elicitation import Marginals
from partita._priors.plugins.whole import as_eppf
from partita._priors.sequential import average_of_logs
from partita._priors.stay.autologistic import AutologisticStay
from partita._priors.stay.first import WithFirstStay
from partita._priors.stay.plugin import as_stay_model, resolve_stay
from partita._priors.stay.reallocation import FixedStay, StayModel
from partita._priors.unnormalized import all_partitions

#: Partial matchings kept by the exact sum; fewer where it is repeated for many prior draws.
_MAX_STATES, _MAX_STATES_PER_DRAW = 20_000, 300
_PRIOR_DRAWS = 2000
#: The most units whose partitions, or whose transitions between partitions, are listed.
_MAX_LISTED_UNITS, _MAX_CHAINED_UNITS = 7, 5


def _read_sequence(value: Any) -> tuple[list[Partition], pd.Index[Any] | None]:
    """One partition, or one per time: a matrix, a list, or a DataFrame with a row per time."""
    if isinstance(value, pd.DataFrame):
        return [as_partition(row) for _, row in value.iterrows()], name_index(
            value.index, "partition"
        )
    is_nested = (
        isinstance(value, list | tuple)
        and value
        and all(isinstance(row, list | np.ndarray | Partition | pd.Series | dict) for row in value)
    )
    if is_nested or (isinstance(value, np.ndarray) and value.ndim == 2 and len(value)):
        first = as_partition(value[0])
        rows = [
            as_partition(row)._ordered_as(first.units, "a later partition", "the first")
            for row in value[1:]
        ]
        return [first, *rows], pd.RangeIndex(len(value))
    return [as_partition(value)], None


@dataclass(frozen=True, repr=False, eq=False)
class Informed(Prior):
    """Each unit keeps its place in a reference grouping with some probability.

    The reference is your guess or, over times, the partition of the time before.

    Parameters
    ----------
    center : partition or None
        The guess. It may leave units out.
    stay : float, array or reallocation model
        The probability α of keeping one's place: a number, one value per unit, a matrix of times by
        units, or a model such as `GlobalStay` that learns it.
    base : prior, default DirichletProcess()
        It places the units that do not stay.
    dependence : {"markov", "independent"} or dict
        With "markov" each partition is the reference of the next, and `center` that of the first.
        With "independent", `center` is the reference of all. A dict gives a time or view its
        reference, and those that it leaves out have the centre.
    spacing : {"equal", "elapsed"}
        With "equal" each time is one step from the last. With "elapsed" a step is the shortest gap
        between two times, and a unit stays over g steps with chance stayᵍ. The centre is always one
        step away.
    unlabelled : optional
        A label, such as -1, or a list of labels that mean that a unit has none.
    first_stay : Beta or float, optional
        The stay probability of the step from `center` to the first time. It measures trust in the
        guess, and leaves `stay` to measure persistence.

    Examples
    --------
    >>> import partita
    >>> visits = {"site": [*"abcd"] * 2, "year": [1] * 4 + [2] * 4, "y": [0, 1, 20, 21] * 2}
    >>> model = partita.Model(partita.Informed(None, 0.9), partita.KnownVarianceGaussian(1.0))
    >>> fit = model.fit(visits, y="y", unit="site", time="year", seed=1)
    >>> fit.estimate(time=2).labels.to_dict()
    {'a': 0, 'b': 0, 'c': 1, 'd': 1}
    """

    center: PartitionLike | None
    stay: Any
    base: Any = field(default_factory=DirichletProcess)
    dependence: str | Mapping[Any, Any] = "markov"
    spacing: str = "equal"
    unlabelled: Any = None
    first_stay: float | Beta | None = None
    _later = ("spacing", "unlabelled", "first_stay")

    def __post_init__(self) -> None:
        object.__setattr__(self, "dependence", read_dependence(self.dependence))
        choice("spacing", self.spacing, ["equal", "elapsed"])
        if self.spacing == "elapsed" and self.dependence == "independent":
            raise ValueError(
                'spacing="elapsed" has no meaning under dependence="independent": every time '
                "looks to the center, which has no time"
            )
        object.__setattr__(self, "base", resolve(self.base, ("eppf",), "base"))
        object.__setattr__(self, "stay", resolve_stay(self.stay))
        as_stay_model(self.stay)
        require_consistent(as_eppf(self.base), "Informed")
        if self.first_stay is not None:
            self._check_first_stay()
        if self.center is not None:
            object.__setattr__(self, "center", without_marks(self.center, self.unlabelled))

    def _check_first_stay(self) -> None:
        number_or(Beta, "first_stay", self.first_stay, at_least=0, at_most=1)
        if self.center is None:
            raise ValueError("first_stay is for the step from the center, but center is None")
        if self.dependence == "independent":
            raise ValueError(
                'first_stay has no meaning under dependence="independent": every time looks to the '
                "center, so stay already measures trust in it"
            )
        if isinstance(self.stay, AutologisticStay):
            raise ValueError("first_stay cannot be combined with AutologisticStay")

    def sample(
        self, size: int, n_units: int | None = None, seed: Seed = None, *, times: Any = None
    ) -> Integers:
        """Exact independent draws, of shape (size, unit) or, with `times`, (size, time, unit).

        `times` is their number or their names; a matrix of stay probabilities implies it.
        """
        index = self._times(times)
        size, domain = self._sampling_plan(size, n_units, 1 if index is None else len(index))
        domain = replace(domain, times=index)
        draws = self._sample(size, domain, stream_key(seed)).astype(np.int64)
        return draws.reshape(size, *(() if index is None else (len(index),)), domain.n_units)

    def log_prob(
        self, partition: PartitionLike, normalized: bool = True, *, times: Any = None
    ) -> float:
        """The log probability of a partition, or of a sequence of them given one a row.

        The rows are at `times`, or at the index of a DataFrame.

        It is exact for fixed and Beta stay probabilities, but for `UnitStay` over several times.
        Otherwise it is a Monte Carlo estimate, with a warning.
        """
        partitions, index = _read_sequence(partition)
        if times is not None:
            index = self._named_times(times)
            if len(index) != len(partitions):
                raise ValueError(f"times has {len(index)} entries for {len(partitions)} partitions")
        domain = domain_for(self.center, partitions[0])
        if self.center is None and not partitions[0].is_named:
            domain = self._own_domain(domain.n_units)
        domain = replace(domain, times=index)
        labels = np.array([partition._native() for partition in partitions])
        model, base = self._model(domain), as_eppf(self.base)
        if model._can_integrate(domain.n_times):

            def at(points: Floats) -> Floats:
                return np.array(
                    [
                        replace(
                            self, base=base._at(point) if len(point) else self.base
                        )._exact_log_prob(labels, domain)
                        for point in points
                    ]
                )

            return log_expectation(list(base._random().values()), at)
        native = self._native(domain, self._groups(domain), model, self._gaps(domain))
        terms = (
            native.log_transitions(labels, _MAX_STATES_PER_DRAW, stream_key(0, draw))[0]
            for draw in range(_PRIOR_DRAWS)
        )
        log_probs = [
            np.logaddexp.reduce(row.reshape(domain.n_times, -1), axis=1).sum() for row in terms
        ]
        return average_of_logs(
            np.array(log_probs), f"{_PRIOR_DRAWS:,} draws of the stay probabilities"
        )

    def co_clustering(
        self,
        n_units: int | None = None,
        *,
        times: Any = None,
        draws: int = 20_000,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """The prior probability that two units are together; with `times`, rows are (time, unit).

        It is exact where the partitions can be listed, and from `draws` exact draws elsewhere;
        `.attrs["standard_error"]` is 0 or the largest Monte Carlo error.
        """
        domain = self._elicitation_domain(n_units, times)
        return elicitation.co_clustering(self._marginals(domain, draws, seed), domain)

    def expected_rand_index(
        self, *, times: Any = None, draws: int = 20_000, seed: Seed = None
    ) -> float | pd.Series[float]:
        """The prior mean of the Rand index with the centre, by time if `times` is given."""
        domain = self._elicitation_domain(None, times)
        groups = self._groups(domain)
        if groups is None or groups.n_labelled < 2:
            raise ValueError("the expected Rand index needs a center that labels two units or more")
        return elicitation.expected_rand_index(self._marginals(domain, draws, seed), domain, groups)

    def _marginals(self, domain: Domain, draws: int, seed: Seed) -> Marginals:
        draws = integer("draws", draws, at_least=1)
        if (exact := self._exact_marginals(domain)) is not None:
            return exact
        shape = (draws, domain.n_times, domain.n_units)
        require_memory(4.0 * math.prod(shape), "the prior draws", "Lower draws.")
        return Marginals.of_draws(self._sample(draws, domain, stream_key(seed)).reshape(shape))

    def _exact_marginals(self, domain: Domain) -> Marginals | None:
        model, groups = self._model(domain), self._groups(domain)
        is_single = domain.n_times == 1
        most = _MAX_LISTED_UNITS if is_single else _MAX_CHAINED_UNITS
        if as_eppf(self.base)._random() or domain.n_units > most:
            return None
        known = model._known(domain, groups)
        if known is None and not (is_single and model._can_integrate(1)):
            return None
        rows = all_partitions(domain.n_units)

        def chances(one_time: Informed, over: Domain) -> Floats:
            return np.exp([one_time._exact_log_prob(row[None], over) for row in rows])

        if known is None:
            return Marginals([(rows, chances(self, domain))])
        timeless, forest = Domain(domain.units), self._forest(domain)
        stays = known ** self._gaps(domain)[:, None]
        weights: dict[int, Floats] = {}
        for time in forest.order:
            step = replace(self, stay=stays[time], dependence="markov", first_stay=None)
            if (parent := forest.parents[time]) is None:
                weights[time] = chances(step, timeless)
            else:
                kernel = [chances(replace(step, center=row), timeless) for row in rows]
                weights[time] = weights[parent] @ np.array(kernel)
        return Marginals([(rows, weights[time]) for time in range(domain.n_times)])

    def _elicitation_domain(self, n_units: int | None, times: Any) -> Domain:
        return replace(self._sampling_plan(1, n_units)[1], times=self._times(times))

    def _times(self, times: Any) -> pd.Index[Any] | None:
        return as_stay_model(self.stay)._own_times() if times is None else self._named_times(times)

    @staticmethod
    def _named_times(times: Any) -> pd.Index[Any]:
        if np.ndim(times) == 0 and not isinstance(times, range):
            return pd.RangeIndex(integer("times", times, at_least=1, at_most=10**6))
        integer("the number of times", len(times), at_least=1)
        return name_index(times, "times")

    def _own_domain(self, n_units: int | None) -> Domain:
        if self.center is not None:
            return Center(self.center).domain(n_units)
        return as_stay_model(self.stay)._own_domain(n_units) or super()._own_domain(n_units)

    def _columns(self) -> list[tuple[str, Any]]:
        return as_stay_model(self.stay)._columns()

    def _groups(self, domain: Domain) -> Groups | None:
        if self.center is None:
            return None
        groups = Center(self.center).over(domain)
        require_room(as_eppf(self.base), len(groups.names), domain.n_units)
        return groups

    def _eligible(self, domain: Domain, groups: Groups | None) -> Flags:
        """By time and unit, whether there is a reference to stay with."""
        labelled = np.zeros(domain.n_units, bool) if groups is None else groups.codes >= 0
        has_parent = [[parent is not None] for parent in self._forest(domain).parents]
        return np.asarray(labelled | has_parent)

    def _forest(self, domain: Domain) -> Forest:
        return Forest.of(self.dependence, domain.times)

    def _counts_gaps(self) -> bool:
        return self.spacing == "elapsed"

    def _gaps(self, domain: Domain) -> Floats:
        """How many steps each time lies from its reference."""
        if self.spacing == "equal" or domain.times is None:
            return np.ones(domain.n_times)
        if domain.table is not None and domain.table.roles.time is None:
            raise ValueError('spacing="elapsed" needs times, but this model has Views')
        places = np.append(0.0, steps_between(domain.times)).cumsum()
        parents = enumerate(self._forest(domain).parents)
        return whole_if_nearly(
            np.array([1 if up is None else abs(places[time] - places[up]) for time, up in parents])
        )

    def _model(self, domain: Domain) -> StayModel:
        model = as_stay_model(self.stay)._over(domain, self._gaps(domain))
        if self.first_stay is None:
            return model
        is_first = np.array([parent is None for parent in self._forest(domain).parents])
        both = WithFirstStay(model, self.first_stay, is_first)
        known = both._known(domain, self._groups(domain))
        return both if known is None else FixedStay(known)

    def _native(
        self, domain: Domain, groups: Groups | None, model: StayModel, gaps: Floats
    ) -> _core.Informed:
        center = np.full(domain.n_units, -1).astype(np.uint32) if groups is None else groups.native
        base = as_eppf(self.base)._native(domain.n_units)
        parents = self._forest(domain).parents
        return _core.Informed(
            base, center, parents, model._native(domain, groups, gaps), domain.n_times, gaps
        )

    def _exact_log_prob(self, labels: NativeLabels, domain: Domain) -> float:
        groups, gaps = self._groups(domain), self._gaps(domain)
        model, pooled = self._model(domain)._integrated(domain, groups, gaps)
        flat, is_exact = self._native(domain, groups, model, np.ones_like(gaps)).log_transitions(
            labels, _MAX_STATES, stream_key(0)
        )
        if not is_exact:
            warn(
                "the partitions overlap in too many ways to sum exactly, "
                "so log_prob is an estimate",
                EstimateWarning,
            )
        by_stayers = flat.reshape(domain.n_times, -1)
        if pooled is None:
            return float(np.logaddexp.reduce(by_stayers, axis=1).sum())
        counts = self._eligible(domain, groups).sum(axis=1)
        rows = [
            row[: count + 1] + count * math.log(2)
            for row, count in zip(by_stayers, counts, strict=True)
        ]
        if (gaps == 1).all():
            return _beta_mixture(rows, *pooled)
        return _beta_mixture_over_gaps(rows, *pooled, gaps)

    def _log_prob(self, partition: Partition, normalized: bool) -> float:
        return self.log_prob(partition)

    def _sample(self, size: int, domain: Domain, key: int) -> Integers:
        native = self._native(domain, self._groups(domain), self._model(domain), self._gaps(domain))
        return native.sample(size, key, thread_count())

    def _bind(self, domain: Domain) -> BoundPrior:
        model = self._model(domain)
        base = as_eppf(self.base)
        if shared := [name for name in model._own_names() if name in base._random()]:
            raise ValueError(f"base and stay both call a parameter {listing(shared)}")
        groups = self._groups(domain)
        eligible = self._eligible(domain, groups)
        within_base, forest = base._repair(domain.n_units), self._forest(domain)
        known = model._known(domain, groups)
        sure = eligible & (False if known is None else known == 1)

        def repair(labels: Integers) -> Integers:
            labels = within_base(labels)
            for time in forest.order:
                if (parent := forest.parents[time]) is not None:
                    labels[time] = np.where(sure[time], labels[parent], labels[time])
                elif groups is not None:
                    labels[time] = np.where(sure[time], groups.codes, labels[time])
            return labels

        def decode(columns: Mapping[str, Floats]) -> dict[str, Variable]:
            stay = {
                name: values for name, values in columns.items() if name.split("_")[0] == "stay"
            }
            stayed = Variable(("time", "unit"), columns["stayed"].reshape(-1, *eligible.shape))
            return (
                scalar_draws({name: columns[name] for name in base._random()})
                | model._decode(stay, domain)
                | {"stayed": stayed}
            )

        prior = self._native(domain, groups, model, self._gaps(domain)).prior()
        return BoundPrior(
            prior,
            base._native(domain.n_units),
            groups,
            repair,
            decode,
            eligible.size + 8 * model._n_recorded(domain),
            frozenset() if sure.any() else frozenset(prior.features()),
        )

    def _features(self) -> tuple[str, ...]:
        return ("stayers",)


def _beta_mixture(rows: list[Floats], a: Floats, b: Floats) -> float:
    """ln E[Π_t Σ_n rows[t][n] stayⁿ (1 − stay)^(N − n)], for one Beta stay or one per time."""
    from scipy.special import betaln

    if len(a) < len(rows):
        product = np.zeros(1)
        for row in rows:
            shifted = np.full((len(row), len(product) + len(row) - 1), -np.inf)
            for n, term in enumerate(row):
                shifted[n, n : n + len(product)] = product + term
            product = np.logaddexp.reduce(shifted, axis=0)
        rows = [product]
    total = 0.0
    for row, a_t, b_t in zip(rows, a, b, strict=True):
        stayers = np.arange(len(row))
        total += np.logaddexp.reduce(
            row + betaln(a_t + stayers, b_t + stayers[::-1]) - betaln(a_t, b_t)
        )
    return float(total)


def _beta_mixture_over_gaps(rows: list[Floats], a: Floats, b: Floats, gaps: Floats) -> float:
    """The same with stayᵍ for stay at each time, by quadrature."""
    from scipy.special import xlogy

    def given(times: Sequence[int], stay: Floats) -> Floats:
        total = np.zeros(len(stay))
        for time in times:
            stayers, log_chance = np.arange(len(rows[time])), gaps[time] * np.log(stay)
            terms = rows[time] + stayers * log_chance + xlogy(stayers[::-1], -np.expm1(log_chance))
            total += np.logaddexp.reduce(terms, axis=1)
        return total

    # Beyond the largest shapes of a `Beta`, the probability is as good as known.
    shrink = np.minimum(1, 0.99e9 / np.maximum(a, b))
    a, b = np.maximum([a * shrink, b * shrink], 1e-6)
    sharing = np.array_split(np.arange(len(rows)), len(a))
    return sum(
        log_expectation([Beta(a_t, b_t)], partial(given, times.tolist()))
        for times, a_t, b_t in zip(sharing, a, b, strict=True)
    )
