import numpy as np
import pandas as pd
import pytest
from partita_weibull import Weibull
from scipy import stats

import partita
from partita.protocols import Data


def test_it_is_registered_through_the_entry_point():
    assert "weibull" in set(partita.registered("likelihood")["name"])


def test_it_conforms():
    partita.testing.check_likelihood(
        Weibull("died", typical=1.0), y=[0.5, 1, 2, 3], columns={"died": [1] * 4}, draws=400
    )


def test_a_censored_row_counts_by_its_survival():
    data = Data(
        np.full((2, 1), 3.0), np.empty((2, 0)), np.arange(2), 2, columns={"event": np.array([1, 0])}
    )
    law = stats.weibull_min(1.5, scale=2)
    found = Weibull("died").log_likelihood(data, np.array([[2, 1.5]]))[:, 0]
    np.testing.assert_allclose(found, [law.logpdf(3), law.logsf(3)])


def test_censored_lifetimes_and_a_shared_slope_are_recovered():
    rng, group, treated = np.random.default_rng(1), np.arange(200) % 2, np.arange(200) // 100
    life = np.array([1, 20])[group] * np.exp(0.5 * treated) * rng.weibull(4, 200)
    data = pd.DataFrame({"months": life.clip(max=24), "died": life < 24, "treated": treated})
    assert data["died"].mean() < 0.85
    fit = partita.Model(partita.DirichletProcess(), Weibull("died")).fit(
        data, y="months", x="treated", chains=1, draws=200, warmup=300, seed=1
    )
    assert float(fit.posterior["slopes"].mean()) == pytest.approx(0.5, abs=0.15)
    assert float(fit.posterior["scale"][..., 1::2].median()) == pytest.approx(20, rel=0.15)
    late = fit.predict({"treated": [0, 1]}).quantile(0.75).iloc[:, 0].to_numpy()
    assert late[1] > 24 > late[0]
