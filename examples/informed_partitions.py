"""Sections 3.2, 3.3, S.2.2 and 4.1 of Paganin, Page and Quintana.

prior_comparison.py has section 3.4, and pm10.py the whole year of section 4.2.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans, vq
from scipy.special import expit

import partita
from partita import HierarchicalGaussian, Informed, Model
from pm10 import LIKELIHOOD, yearly_priors
from studies import Options, main, show

TRUTH = np.repeat(range(4), 25)


def k_means(values: Any, k: int) -> Any:
    """The best of 50 starts."""
    return vq(values, kmeans(values, k, 50, seed=1)[0])[0]


def mean_ari(fit: partita.Fit, partition: Any) -> float:
    return 1 - partita.expected_loss(fit, partition, "one_minus_ari")


def over_time(options: Options) -> None:
    """Section 3.2."""
    center = np.repeat(range(4), 5)
    stay, initial = np.array([0.25, 0.5, 0.75, 0.95])[center], expit([-2.5, -1, 1, 2.5])[center]
    priors = {
        "independent": Informed(center, stay, dependence="independent"),
        "Markov": Informed(center, stay),
    } | {
        f"autoregressive, {slope}": Informed(
            center, partita.AutoregressiveStay(initial, "unit_time", 0, slope, precision=4)
        )
        for slope in (0.8, 1.5)
    }
    with_center, with_last, kept = {}, {}, {}
    for name, prior in priors.items():
        draws = prior.sample(5000 if options.is_full else 100, seed=1, times=9)
        table = partita.lagged_ari(draws, times=range(1, 10), center=center)
        with_center[name], with_last[name] = table.iloc[0, 1:], table.iloc[-1, 1:]
        kept[name] = pd.Series((draws[..., -1] == draws[..., -2]).mean(axis=0), range(1, 10))
        if name == "Markov":
            options.save("lagged_ari", lambda table=table: partita.plot.lagged_ari(table))  # type: ignore[misc]
    show("Figure 2: prior ARI with the centre, by time", pd.DataFrame(with_center).T, 2)
    show("Figure 2: prior ARI with time 9", pd.DataFrame(with_last).T, 2)
    show("Figure 3: chance that two of the firmest cluster are together", pd.DataFrame(kept).T, 2)


def one_time(options: Options, settings: dict[tuple[str, Any], Any]) -> pd.DataFrame:
    """Section 3.3, for stay probabilities by (name, bound on σ); None is half the deviation."""
    is_whole = options.is_full or options.iterations
    scenarios = itertools.product(("normal", "t3"), (1, 2, 3)) if is_whole else [("normal", 2)]
    rows = []
    for (noise, h), replicate in itertools.product(scenarios, range(options.n_replicates(100))):
        rng = np.random.default_rng([h, replicate])
        y = h * (TRUTH - 1) + 0.5 * (
            rng.standard_t(3, 100) if noise == "t3" else rng.normal(size=100)
        )
        split = 2 * TRUTH + np.concatenate([rng.permutation(25) % 2 for _ in range(4)])
        guesses = {"true": TRUTH, "merged": TRUTH // 2, "split": split, "k-means": k_means(y, 4)}
        for (name, bound), stay in settings.items():
            likelihood = HierarchicalGaussian(bound or y.std(ddof=1) / 2, 100, None, 0, 100**2)
            for guess, center in ({"none": None} if stay is None else guesses).items():
                prior = partita.DirichletProcess() if stay is None else Informed(center, stay)
                fit = Model(prior, likelihood).fit(y=y, seed=1, **options.run(20_000, 10_000, 1000))
                row = {"noise": noise, "h": h, "guess": guess, "stay": name, "sigma_max": bound}
                row |= {"truth": mean_ari(fit, TRUTH), "waic": fit.waic("mean"), "lpml": fit.lpml()}
                if center is not None:
                    row["center"] = mean_ari(fit, center)
                if "stay" in fit.posterior:
                    row["mean stay"] = float(fit.posterior["stay"].mean())
                rows.append(row)
    return pd.DataFrame(rows)


def fixed_stay(options: Options) -> None:
    rows = one_time(options, {(f"{a}", None): a for a in (0, 0.25, 0.5, 0.75, 0.9, 0.99)})
    for value, title in {
        "center": "Figure 4: ARI with the initial partition",
        "truth": "Figure 4: ARI with the truth",
        "waic": "Figure S.2: WAIC",
    }.items():
        table = rows.pivot_table(value, ["guess", "h"], ["noise", "stay"], sort=False)
        show(title, table, 0 if value == "waic" else 2)


def learnt_stay(options: Options) -> None:
    is_whole = options.is_full or options.iterations
    stays = {"none": None} | {
        f"{kind}({a}, {b})": model(a, b)
        for kind, model in {"global": partita.GlobalStay, "unit": partita.UnitStay}.items()
        for a, b in ([(1, 1), (1, 9), (10, 10)] if is_whole else [(1, 1)])
    }
    bounds = (0.5, 1, 1.5) if is_whole else (1,)
    rows = one_time(options, {(name, bound): stays[name] for bound in bounds for name in stays})
    for value, title in {
        "mean stay": "Figures 5 and S.3: the posterior mean of stay",
        "truth": "Figures 6 and S.4: ARI with the truth",
        "lpml": "Figures 7 and S.5: LPML",
    }.items():
        for noise, own in rows.groupby("noise"):
            table = own.pivot_table(value, ["stay", "guess"], ["sigma_max", "h"], sort=False)
            show(f"{title}, {noise} data", table, 0 if value == "lpml" else 2)


def locally_firm(options: Options) -> None:
    """Section S.2.2: five units have a cluster of their own in the centre, and a firm prior."""
    y = np.sort(np.random.default_rng(1).normal(np.repeat([-1, 1], 50), 0.4))
    fives = {"at the border": np.arange(48, 53), "far apart": np.array([0, 1, 97, 98, 99])}
    rows = {}
    for (name, five), bound, mass in itertools.product(fives.items(), (0.5, 1.5), (0.1, 1)):
        is_firm = np.isin(range(100), five)
        center = np.where(is_firm, 4, 2 * (y > 0) + np.arange(100) % 2)
        stay = partita.UnitStay(1 + 9 * is_firm, 10 - 9 * is_firm)
        prior = Informed(center, stay, partita.DirichletProcess(mass))
        model = Model(prior, HierarchicalGaussian(bound, 100, None, 0, 100**2))
        fit = model.fit(y=y, seed=1, **options.run(20_000, 10_000, 1000))
        labels, found = fit.partitions[0], fit.estimate().partition
        rows[name, bound, mass] = {
            "five together": (np.ptp(labels[:, five], axis=1) == 0).mean(),
            "ARI with the rest of the centre": 1
            - partita.expected_loss(labels[:, ~is_firm], center[~is_firm], "one_minus_ari"),
            "estimate's sizes": sorted(found.sizes, reverse=True),
            "those of the five": sorted({found.sizes[label] for label in found.labels[five]}),
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    show("Figures S.7 and S.8", table.rename_axis(["the five", "sigma_max", "concentration"]), 2)


def january(options: Options) -> None:
    """Table 2, with both of its centres."""
    data = partita.datasets.pm10().dropna(subset="number").query("month == 1").sort_values("number")
    places, neighbours = (
        data[["longitude", "latitude"]].to_numpy(),
        data["number"].isin([22, 32, 36, 39]),
    )
    by_place = k_means(places, 9)
    middles = pd.DataFrame(places - places.mean(axis=0)).groupby(by_place).mean()
    centers = {
        "quadrants": (data["region"].to_numpy(), "CC"),
        "k-means": (by_place, (middles**2).sum(axis=1).idxmin()),
    }
    priors: dict[tuple[str, str], Any] = {("none", "baseline"): partita.DirichletProcess()}
    for name, (center, central) in centers.items():
        priors[name, "global"] = Informed(center, partita.GlobalStay(1, 9))
        for label, firm in {"unit 1": neighbours.to_numpy(), "unit 2": center == central}.items():
            priors[name, label] = Informed(center, partita.UnitStay(1 + 8 * firm, 9 - 8 * firm))
    rows = {}
    for key, prior in priors.items():
        run = options.run(110_000, 10_000, 1000)
        fit = Model(prior, LIKELIHOOD).fit(y=data["pm10"].to_numpy(), seed=1, **run)
        together = fit.similarity().to_numpy()
        rows[key] = {
            "lpml": fit.lpml(),
            "waic": fit.waic("mean"),
            "22 with 32": together[21, 31],
            "36 with 39": together[35, 38],
        }
    show("Table 2: PM10 in January", pd.DataFrame.from_dict(rows, orient="index"), 2)


def year(options: Options) -> None:
    """Table 3."""
    data = partita.datasets.pm10().dropna(subset="number").sort_values(["number", "month"])
    rows, roles = {}, {"y": "pm10", "unit": "station", "time": "month", "seed": 1}
    for name, prior in yearly_priors(data).items():
        fit = Model(prior, LIKELIHOOD).fit(data, **roles, **options.run(110_000, 10_000, 1000))
        rows[name] = {"lpml": fit.lpml(), "waic": fit.waic("mean")}
        if name == "global":
            rows[name] |= fit.diagnostics.table.loc["stay", ["2.5%", "97.5%"]].to_dict()
    show("Table 3: PM10 over the year", pd.DataFrame.from_dict(rows, orient="index"), 2)


if __name__ == "__main__":
    main(
        __doc__,
        {
            "prior": over_time,
            "fixed": fixed_stay,
            "learnt": learnt_stay,
            "local": locally_firm,
            "pm10": january,
            "year": year,
        },
    )
