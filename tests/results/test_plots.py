import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import partita
from partita import Model, plot

NAMES = ["<b>bold</b>", "$x$", r"$\notacommand$", "_hidden", "plain"]
CENTER = pd.Series([r"$\bad$", r"$\bad$", "_b", "_b", None], NAMES)
RNG = np.random.default_rng(1)
DATA = pd.DataFrame(
    {
        "unit": NAMES * 6,
        r"$\t$": np.arange(30) // 10,
        r"$\y$": RNG.normal(size=30),
        r"$\z$": RNG.normal(size=30),
        "yes": RNG.random(30) < 0.5,
    }
)
RUN = {"unit": "unit", "draws": 30, "warmup": 10, "seed": 1}
STATIC = Model(partita.Centered(CENTER, 3), partita.LinearRegression()).fit(
    DATA, y=r"$\y$", x=r"$\z$", **RUN
)
TEMPORAL = Model(partita.Informed(CENTER, partita.GlobalStay()), partita.Gaussian()).fit(
    DATA, y=r"$\y$", time=r"$\t$", **RUN
)
LOGISTIC = Model("dirichlet_process", "logistic_regression").fit(
    DATA, y="yes", x=[r"$\y$", r"$\z$"], **RUN
)
MEANS = DATA.groupby("unit")[[r"$\y$", r"$\z$"]].mean()
PLOTS = {
    "similarity": lambda **ax: plot.similarity(TEMPORAL, time=1, **ax),
    "clusters": lambda **ax: plot.clusters(MEANS, STATIC.estimate(), **ax),
    "credible_ball": lambda: plot.credible_ball(MEANS.iloc[:, 0], STATIC.credible_ball()),
    "trace": lambda: plot.trace(TEMPORAL),
    "n_clusters": lambda **ax: plot.n_clusters(TEMPORAL, **ax),
    "calibration": lambda **ax: plot.calibration(partita.calibrate(CENTER, 0.5), **ax),
    "prior_probabilities": lambda **ax: plot.prior_probabilities(
        lambda psi: partita.Centered(CENTER, psi), [0, 2, 8], **ax
    ),
    "group_tree": lambda **ax: plot.group_tree(
        partita.Model("dirichlet_process").fit(y=MEANS, draws=20, warmup=20, seed=1), **ax
    ),
    "hasse": lambda **ax: plot.hasse(4, "vi", highlight=[0, 0, 1, 1], **ax),
    "odds_ratios": lambda **ax: plot.odds_ratios(LOGISTIC, **ax),
    "flows": lambda **ax: plot.flows(TEMPORAL, **ax),
    "sensitivity": lambda **ax: plot.sensitivity(
        partita.sensitivity(
            STATIC.model, DATA, vary={"prior.psi": [0, 9]}, y=r"$\y$", x=r"$\z$", **RUN
        ),
        **ax,
    ),
    "modes": lambda **ax: plot.modes(TEMPORAL, time=1, **ax),
    "profiles": lambda: plot.profiles(STATIC),
    "coefficients": lambda: plot.coefficients(LOGISTIC),
    "odds_ratios_by_psi": lambda **ax: plot.odds_ratios_by_psi(
        partita.PsiSweep({0: LOGISTIC, np.inf: LOGISTIC}, None, None), r"$\z$", **ax
    ),
    "pair_similarity": lambda **ax: plot.pair_similarity(TEMPORAL, *NAMES[1:3], **ax),
    "predictive_check": lambda **ax: plot.predictive_check(STATIC, **ax),
    "lagged_ari": lambda **ax: plot.lagged_ari(TEMPORAL, **ax),
    "density": lambda **ax: plot.density(STATIC.predict([0.0, 1.0]), **ax),
    "map": lambda **ax: plot.map(STATIC, MEANS, **ax),
    "outcome": lambda **ax: plot.outcome(STATIC.relate(MEANS.reset_index(), r"$\z$"), **ax),
    "trajectories": lambda **ax: plot.trajectories(STATIC, **ax),
    "curve": lambda **ax: plot.curve(STATIC.predict([0.0, 1.0]), quantiles=[0.1], **ax),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", plot.__all__)
def test_each_plot_draws_with_labels_and_users_names_stay_text(name):
    drawn = PLOTS[name]()
    if not isinstance(drawn, Figure):
        own = plt.subplots()[1]
        assert PLOTS[name](ax=own) is own
    figure = drawn if isinstance(drawn, Figure) else drawn.figure
    # Were any of these names read as mathematics, drawing would fail.
    figure.canvas.draw()
    assert name == "map" or figure.axes[0].get_ylabel()


def test_notebook_displays_escape_users_names():
    html = STATIC.estimate()._repr_html_()
    assert "&lt;b&gt;bold&lt;/b&gt;" in html
    assert "<b>" not in html
    assert "$x$" not in html
    assert "<table" in STATIC.summary()._repr_html_()
    assert "credible ball" in STATIC.credible_ball()._repr_html_()
    assert "5 units" in STATIC._repr_html_()
