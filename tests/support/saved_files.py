"""The calls behind the saved fits in tests/data, for resuming from them."""

import numpy as np
import pandas as pd

import partita

TABLE = pd.DataFrame(
    {
        "unit": list("abcd") * 2,
        "time": pd.to_datetime(["2020-01-01T00:00Z", "2020-02-01T00:00Z"]).repeat(4),
        "y": [0.1, 0.4, 5.2, 5.5, 0.2, np.nan, 5.1, 5.6],
        "flag": [0, 0, 1, np.nan] * 2,
    }
)
ROLES = {"y": "y", "unit": "unit", "time": "time"}
INFORMED = partita.Informed({"a": 0, "b": 0, "c": 1, "d": 1}, 0.5)
MODEL = partita.Model(INFORMED, partita.Gaussian())
WITH_FLAG = partita.Model(partita.CovariateDependent("flag", INFORMED), partita.Gaussian())
JUMPING = partita.Model(INFORMED, partita.Gaussian(), ["quick", "mode_jump"])
FORMAT_1 = {"draws": 5, "warmup": 5, "chains": 2, "seed": 1}
FORMAT_2 = {"draws": 20, "warmup": 200, "thin": "auto", "effort": 0.01, "chains": 2, "seed": 1}
LANDMARKS = {"draws": 20, "warmup": 200, "chains": 2, "seed": 1}

#: Checkpoints from the middle of a round, by the name in their files.
_PANEL_TIME, _PANEL_UNIT = np.indices((4, 12)).reshape(2, -1)
IN_ROUNDS = {
    "static": (
        partita.Model(partita.DirichletProcess(), partita.Gaussian()),
        {"y": np.sin(np.arange(144.0) ** 2).reshape(24, 6).round(2) + np.arange(24)[:, None] % 3},
    ),
    "panel": (
        partita.Model(partita.Informed(None, partita.GlobalStay(5, 1)), partita.Gaussian()),
        {
            "y": (_PANEL_UNIT / 3 + 0.4 * np.sin(np.arange(48.0) ** 2)).round(2),
            "unit": _PANEL_UNIT,
            "time": _PANEL_TIME,
        },
    ),
}
ROUNDS = {"draws": 60, "warmup": 600, "thin": "auto", "effort": 0.02, "chains": 2, "seed": 1}

GUIDED = partita.Model(partita.Guided({"a": "low", "d": "high"}, [("c", "d")]), partita.Gaussian())
FORMAT_3 = {"y": "y", "unit": "unit", **FORMAT_2}
