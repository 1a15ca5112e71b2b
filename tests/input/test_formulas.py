import numpy as np
import pandas as pd
import pytest

from partita import Informed, LinearRegression, Model

RNG = np.random.default_rng(1)
TABLE = pd.DataFrame(RNG.normal(5, 1, (30, 6)), columns=["y", "x", "lag", "scale", "a.b", "C"])
TABLE = TABLE.assign(pop=RNG.integers(1, 9, 30) * 1e7, pop_band=np.arange(30) % 2)
MODEL = Model("dirichlet_process", LinearRegression())
SHORT = {"draws": 4, "warmup": 2, "chains": 1, "threads": 1, "seed": 1}
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::partita.ConvergenceWarning")


def design(formula):
    return MODEL._problem(TABLE, "y", formula, None, None).parts[0].bound.design


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        *((f, "x") for f in ("center(x)", "scale(x)", "poly(x, 2)", "bs(x, df=4)", "cr(x, df=3)")),
        ("x + lag", "lag x"),
        ("center(scale):x", "scale x"),
        ("x + `a.b`", "a.b x"),
        ("np.log(`a.b`) + {C ** 2}", "C a.b"),
        ("Q('a.b') + I(x.clip(4, 6))", "a.b x"),
        ("C(x > 5, contr.sum)", "x"),
    ],
)
def test_a_formula_finds_its_columns_and_treats_each_row_alone(formula, columns):
    fitted = design(formula)
    assert list(fitted.columns) == columns.split()
    np.testing.assert_allclose(fitted.matrix(TABLE[2:3])[0], fitted.matrix(TABLE)[2])


def test_a_prediction_does_not_depend_on_its_companions():
    fit = MODEL.fit(TABLE, y="y", x="scale(x)", **SHORT)
    among, alone = (fit.predict(new).mean()["mean"].iloc[0] for new in (TABLE, TABLE[:1]))
    assert among == pytest.approx(alone)


@pytest.mark.parametrize(
    "term",
    [
        "I(x - x.mean())",
        "I(x / np.max(x))",
        "x.rank()",
        "np.cumsum(x)",
        "C(x > x.median())",
        "np.minimum(x, x.quantile(0.95))",
        "center(x / x.std())",
    ],
)
def test_a_term_that_reads_other_rows_fits_but_does_not_predict(term):
    with pytest.warns(UserWarning, match="depends on the other rows"):
        fit = MODEL.fit(TABLE, y="y", x=f"lag + {term}", **SHORT)
    with pytest.raises(ValueError, match="depends on the other rows.*center"):
        fit.predict(TABLE[:3]).mean()


def test_such_a_term_is_worked_out_on_the_rows_as_given():
    table = TABLE.assign(unit=np.arange(30) % 5, time=np.arange(30) // 15, sums=TABLE["x"].cumsum())
    with pytest.warns(UserWarning, match="other rows"):
        slopes = [
            MODEL.fit(table, y="y", x=x, unit="unit", **SHORT).posterior["slope"].to_numpy()
            for x in ("np.cumsum(x)", "sums")
        ]
    np.testing.assert_allclose(*slopes)
    with pytest.raises(ValueError, match="for each time"), pytest.warns(UserWarning):
        Model(Informed(None, 0.5), LinearRegression()).fit(
            table, y="y", x="np.cumsum(x)", unit="unit", time="time", **SHORT
        )


@pytest.mark.parametrize("categories", ["C(pop_band)", "C(pop)"])
def test_categories_leave_arithmetic_in_floats(categories):
    fitted = design(f"I(pop**3) + {categories}")
    np.testing.assert_allclose(fitted.matrix(TABLE)[:, 0], TABLE["pop"] ** 3)
    assert not fitted.names[-1].endswith(".0]")


def test_a_misspelt_column_is_named():
    with pytest.raises(ValueError, match="no column 'lags'; did you mean 'lag'"):
        design("x + lags")
