"""The centred prior, and grouped logistic regression near a right and a wrong guess: sections 3.3,
4 and 5.2 of Paganin, Herring, Olshan and Dunson, and section 4.2 of Paganin's thesis."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import partita
from studies import Options, main, show

SIZES = [100, 600, 200, 300, 100, 100, 500, 100, 200, 200, 200, 200]
TRUTH = np.arange(12) // 3
GUESSES = {"true": TRUTH, "wrong": np.arange(12) % 4}
COLUMNS = [f"x{j}" for j in range(1, 11)]
#: For each group, its effects that are not 0, by covariate.
IN_THE_PAPER = [
    {1: 0.7, 2: -1.2, 3: 0.5, 4: 0.5},
    {4: 0.7, 5: -0.7, 6: 0.7},
    {9: 0.7, 10: -1.2},
    {1: 0.7, 2: -0.7, 9: 0.7, 10: -0.7},
]
THESIS_ODDS_RATIOS = [
    {1: 1.3, 2: 1.2, 3: 1.2, 4: 1.3},
    {4: 1.5, 5: 0.7, 6: 1.5},
    {9: 1.5, 10: 0.5},
    {1: 0.8, 2: 1.2, 9: 1.5, 10: 1.2},
]


def as_matrix(effects: list[dict[int, float]], rest: float) -> Any:
    return np.array([[group.get(j, rest) for j in range(1, 11)] for group in effects])


def simulate(effects: Any, rng: np.random.Generator) -> pd.DataFrame:
    unit = np.repeat(range(12), SIZES)
    x = rng.integers(2, size=(len(unit), 10))
    y = rng.random(len(unit)) < expit((x * effects[TRUTH[unit]]).sum(axis=1))
    return pd.DataFrame(x, columns=COLUMNS).assign(y=y, unit=unit)


def maximum_likelihood(data: pd.DataFrame, groups: Any) -> Any:
    """Each unit's slopes from one regression for its group, by Newton's method."""
    slopes = []
    for _, rows in data.groupby(groups[data["unit"]]):
        x, found = np.column_stack([np.ones(len(rows)), rows[COLUMNS]]), np.zeros(11)
        for _ in range(10):
            p = expit(x @ found)
            found += np.linalg.solve(x.T * (p * (1 - p)) @ x, x.T @ (rows["y"].to_numpy() - p))
        slopes.append(found[1:])
    return np.array(slopes)[groups]


def study(title: str, effects: Any, psis: list[float], options: Options) -> None:
    rows = []
    priors = {("none", 0.0): partita.Centered(TRUTH, 0)} | {
        (name, psi): partita.Centered(guess, psi) for name, guess in GUESSES.items() for psi in psis
    }
    for replicate in range(options.n_replicates(1)):
        data = simulate(effects, np.random.default_rng([1, replicate]))
        baseline, plain = maximum_likelihood(data, TRUTH), None
        error = np.abs(maximum_likelihood(data, np.arange(12)) - baseline).mean()
        rows.append({"guess": "separate fits", "psi": 0, "slopes' error": error})
        for (guess, psi), prior in priors.items():
            fit = partita.Model(prior, partita.LogisticRegression(2, 2)).fit(
                data, y="y", x=COLUMNS, unit="unit", seed=1, **options.run(5000, 1000, 4000)
            )
            mode = fit.estimate("mode").partition.labels
            plain = mode if plain is None else plain
            slopes = fit.posterior["slope"].mean(["chain", "draw"]).to_numpy()
            rows.append(
                {
                    "guess": guess,
                    "psi": psi,
                    "slopes' error": np.abs(slopes - baseline).mean(),
                    "clusters": mode.max() + 1,
                    "is the truth": float((mode == TRUTH).all()),
                    "VI to truth": partita.distance(mode, TRUTH),
                    "VI to guess": partita.distance(mode, GUESSES.get(guess, TRUTH)),
                    "VI to psi = 0": partita.distance(mode, plain),
                }
            )
            if replicate == 0 and psi in (0, psis[-1]):
                options.save(
                    f"{title}_{guess}_{psi:g}", lambda fit=fit: partita.plot.similarity(fit)
                )  # type: ignore[misc]
    table = pd.DataFrame(rows).groupby(["guess", "psi"], sort=False).mean()
    show(f"The {title}'s simulation: the most frequent partition, and the mean slopes", table)


def five_units(options: Options) -> None:
    """Figures 2 to 5: the prior of all 52 partitions, around a centre of one to four blocks."""
    bases = {
        "2: uniform": partita.Uniform(),
        "3: Dirichlet process": partita.DirichletProcess(1.0),
        "4: Pitman-Yor, 0.25": partita.PitmanYor(-0.004, 0.25),
        "5: Pitman-Yor, 0.75": partita.PitmanYor(-0.691, 0.75),
    }
    centers = ("12345", "12|345", "12|34|5", "1|2|3|45")
    priors = {
        (figure, text): partial(partita.Centered, partita.Partition.parse(text), base=base)
        for figure, base in bases.items()
        for text in centers
    }
    rows = {
        key: {psi: np.exp(prior(psi).log_prob(prior.args[0])) for psi in (0, 1, 3)}
        for key, prior in priors.items()
    }
    show("Figures 2 to 5: the centre's probability, by psi", pd.DataFrame(rows).T)

    def draw() -> Any:
        from matplotlib import pyplot

        axes = pyplot.subplots(4, 4, figsize=(13, 11), layout="constrained")[1]
        for ax, ((figure, text), prior) in zip(axes.flat, priors.items(), strict=True):
            partita.plot.prior_probabilities(prior, np.linspace(0, 3, 13), xlabel="ψ", ax=ax)
            ax.set_title(f"Figure {figure}; {text}", fontsize=9)
        return ax

    options.save("centered_figures_2_to_5", draw)


def twelve_units(options: Options) -> None:
    """Figure 7: the prior's distance from four groups of three."""
    bases = {"uniform": partita.Uniform(), "Dirichlet process": partita.DirichletProcess(1.0)}
    found = {name: partita.calibrate(TRUTH, 1.0, base=own, seed=1) for name, own in bases.items()}
    psis, rows = [0, 5, 10, 15, 20], {}
    for name, own in found.items():
        reaches = {psi: own.distribution(psi).cumsum().ge(0.9).idxmax() for psi in psis}
        rows[name] = reaches | {"psi for 90% within 1": own.psi}
    show("Figure 7: the distance that holds 90% of the prior, by psi", pd.DataFrame(rows).T, 2)

    def draw() -> Any:
        from matplotlib import pyplot

        axes = pyplot.subplots(1, 2, figsize=(12, 4), layout="constrained")[1]
        for ax, (name, own) in zip(axes, found.items(), strict=True):
            partita.plot.calibration(own, psis, ax=ax).set_title(f"Figure 7: {name}")
        return ax

    options.save("centered_figure_7", draw)


def paper(options: Options) -> None:
    psis = [5.0, 10, 15, 17, 20] if options.is_full or options.iterations else [15.0]
    study("paper", as_matrix(IN_THE_PAPER, 0), psis, options)


def thesis(options: Options) -> None:
    study("thesis", np.log(as_matrix(THESIS_ODDS_RATIOS, 1)), [20], options)


if __name__ == "__main__":
    main(__doc__, {"five": five_units, "twelve": twelve_units, "paper": paper, "thesis": thesis})
