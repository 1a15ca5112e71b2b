"""Finding, fixing and updating the hyperpriors in a plugin's fields."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from partita import Beta, Gamma, Normal, PluginError
from partita._components.fields import RandomFields


@dataclass(frozen=True)
class Three:
    rate: float = 1.0
    chance: float | Beta = 0.5
    shift: object = 0.0
    own: Gamma | None = None
    scale: float = 1.0

    def __post_init__(self):
        if self.rate <= 0 or not 0 < self.chance < 1:
            raise ValueError("out of range")

    def for_data(self, mean):
        return replace(self, scale=mean)


RANDOM = Three(Gamma(2, 1), Beta(2, 3), Normal(1, 4), Gamma(1, 1))


def test_methods_see_numbers_except_in_a_field_declared_as_a_prior():
    fields = RandomFields(RANDOM)
    assert list(fields.priors) == ["rate", "chance", "shift"]
    assert fields.at(fields.means) == Three(2.0, 0.4, 1.0, Gamma(1, 1))


def test_updates_follow_the_exact_posterior():
    fields, rng = RandomFields(RANDOM), np.random.default_rng(1)

    def log_likelihood(plain):
        return 3 * np.log(plain.rate * plain.chance) - 2 * plain.rate - (plain.shift - 3) ** 2 / 8

    chain = [fields.means]
    for _ in range(3000):
        chain.append(fields.update(chain[-1], log_likelihood, rng))
    laws = stats.gamma(5, scale=1 / 3), stats.beta(5, 3), stats.norm(2, 2**0.5)
    for draws, law in zip(np.array(chain)[::3].T, laws, strict=True):
        assert stats.kstest(draws, law.cdf).pvalue > 1e-3


def test_what_a_hook_derives_from_a_random_field_follows_it():
    class Derives(Three):
        def for_data(self, mean):
            return replace(self, scale=mean / self.rate)

    assert RandomFields(Three(Gamma(2, 1))).settled("for_data", 6).at([3]).scale == 6
    assert RandomFields(Derives(Gamma(2, 1))).settled("for_data", 6).at([3]).scale == 2


def test_priors_that_cannot_be_sampled_are_refused():
    with pytest.raises(ValueError, match="both sides of 1"):
        Three(chance=Gamma(1, 1))
    with pytest.raises(TypeError, match="Three.shift"):
        RandomFields(Three(shift=Normal([0, 1])))
    with pytest.raises(TypeError, match="is a prior, not a number"):
        Gamma(1, 1) + 1

    @dataclass
    class Clashes:
        time: float

    with pytest.raises(PluginError, match="rename the field"):
        RandomFields(Clashes(Gamma(1, 1)))
