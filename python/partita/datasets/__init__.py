"""Small data sets to try things on. Each function says where its data comes from."""

from __future__ import annotations

from importlib import resources

import numpy as np
import pandas as pd

from partita._base.checks import integer, number, resolve_seed
from partita._base.memory import require_memory
from partita._base.typing import Seed

__all__ = ["galaxies", "heart_defects", "penguins", "pm10", "simulate_birth_defects"]


def _read(name: str) -> pd.DataFrame:
    with resources.files(__name__).joinpath(name).open("rb") as file:
        return pd.read_csv(file)


def galaxies() -> pd.DataFrame:
    """The `velocity`, in km/s, of 82 galaxies in the Corona Borealis region.

    From Postman, Huchra and Geller (1986) by way of Roeder (1990), as in R's MASS package.
    """
    return _read("galaxies.csv")


def penguins() -> pd.DataFrame:
    """The `species`, `island`, `sex`, `year` and four body measurements of 344 Antarctic penguins.

    From Gorman, Williams and Fraser (2014) and the Palmer Station Long Term Ecological Research
    Program, by way of R's palmerpenguins package (Horst, Hill and Gorman), under CC0.
    """
    return _read("penguins.csv")


def pm10() -> pd.DataFrame:
    """Monthly mean `pm10`, in µg/m³, at 69 rural German stations in 2005.

    The 60 stations with a `number` are those of Paganin, Page and Quintana, in their order; the
    other 9 have missing months. `region` is that paper's nine-cell initial partition.

    From the European Environment Agency's AirBase, by way of the daily values in R's gstat
    package (`DE_RB_2005`).
    """
    return _read("pm10.csv").astype({"number": "Int64"})


def heart_defects() -> pd.DataFrame:
    """26 congenital heart defects, with their expert `group` and number of `cases`, by `defect`.

    The counts are from the US National Birth Defects Prevention Study and the groups from Botto
    et al. (2007), as table 3 of Paganin, Herring, Olshan and Dunson (2021) gives them. The
    study's records are not public.
    """
    return _read("heart_defects.csv").set_index("defect")


def simulate_birth_defects(
    *, controls: int = 8125, exposures: int = 90, effect: float = 0.7, seed: Seed = None
) -> pd.DataFrame:
    """SIMULATED records for a case-control study of the 26 heart defects. No row is a real birth.

    Each defect has its real number of cases, and all share the controls. Columns are `defect`
    (missing for a control), `control`, `case`, and independent binary exposures x1, x2, … with
    prevalences from 2% to 50%. In each expert group a fifth of the exposures have a log odds
    ratio of ±`effect`; `.attrs["log_odds_ratios"]` has them by group.
    """
    controls = integer("controls", controls, at_least=1)
    exposures = integer("exposures", exposures, at_least=1)
    effect = number("effect", effect, at_least=0, at_most=20)
    defects = heart_defects()
    require_memory(
        20.0 * (controls + defects["cases"].sum()) * exposures,
        "the simulated study",
        "Simulate a smaller one.",
    )
    rng = np.random.default_rng(resolve_seed(seed))
    names = [f"x{j + 1}" for j in range(exposures)]
    prevalence = np.exp(rng.uniform(np.log(0.02), np.log(0.5), exposures))
    pattern = np.arange(exposures) < max(exposures // 5, 1)
    truth = {
        group: effect * rng.permutation(pattern) * rng.choice([-1, 1], exposures)
        for group in defects["group"].unique()
    }
    # Among cases the odds of each exposure are those among controls times its odds ratio.
    counts = [*defects["cases"], controls]
    odds = (
        prevalence
        / (1 - prevalence)
        * np.exp([*(truth[group] for group in defects["group"]), np.zeros(exposures)])
    )
    exposed = rng.random((sum(counts), exposures)) < np.repeat(odds / (1 + odds), counts, axis=0)
    defect = pd.Series([*defects.index, None]).repeat(counts).reset_index(drop=True)
    keys = pd.DataFrame(
        {"defect": defect, "control": defect.isna(), "case": defect.notna().astype(np.int8)}
    )
    study = pd.concat([keys, pd.DataFrame(exposed.astype(np.int8), columns=names)], axis=1)
    study.attrs = {
        "simulated": True,
        "log_odds_ratios": {
            group: dict(zip(names, slopes.tolist(), strict=True)) for group, slopes in truth.items()
        },
    }
    return study
