import base64
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import partita
from partita import Model

NAMES = ["<b>bold</b>", "$x$", '"><script>alert(1)</script>', r"$\bad$"]
RNG = np.random.default_rng(1)
DATA = pd.DataFrame(
    {
        "<i>unit": NAMES * 6,
        "<u>time": np.arange(24) // 12,
        '<b>"y': RNG.normal(size=24),
        r"$\z$": RNG.normal(size=24),
        "yes": RNG.random(24) < 0.5,
    }
)
CENTER = pd.Series(["<em>", "<em>", r"$\c$", None], NAMES)
RUN = {"unit": "<i>unit", "draws": 20, "warmup": 5, "chains": 2, "seed": 1}
FITS = {
    "plain": lambda: Model(partita.Centered(CENTER, 2), "gaussian").fit(DATA, y='<b>"y', **RUN),
    "temporal": lambda: Model(partita.Informed(CENTER, 0.5), "gaussian").fit(
        DATA.drop([1, 5, 9]), y='<b>"y', time="<u>time", **RUN
    ),
    "logistic": lambda: Model(partita.Centered(CENTER, 2), "logistic_regression").fit(
        DATA, y="yes", x=r"$\z$", **RUN
    ),
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.links = set(), "", []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("name", "own"),
    [
        ("plain", "centred on a guess"),
        ("temporal", "No data at this time: $x$"),
        ("logistic", "Odds"),
    ],
)
def test_the_page_is_whole_and_names_stay_text(name, own, tmp_path):
    fit, before = FITS[name](), plt.get_fignums()
    fit.report(tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert not page.tags & {"b", "i", "u", "em", "script", "link"}
    sections = ["Convergence", "against the centre", "The clusters", "credible ball", "split_merge"]
    assert [words for words in [*NAMES, *sections, own] if words not in page.text] == []
    assert ("may not have converged" in page.text) != fit.diagnostics.ok
    assert len(page.links) >= 5
    for link in page.links:
        assert base64.b64decode(link.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
    assert plt.get_fignums() == before


def test_a_bad_path_is_refused_at_once(tmp_path):
    fit = FITS["plain"]()
    with pytest.raises(FileNotFoundError, match="no folder"):
        fit.report(tmp_path / "missing" / "report.html")
    with pytest.raises(TypeError, match="path"):
        fit.report(3)


def test_a_file_of_the_first_format_has_the_same_results():
    fit = partita.load(Path(__file__).parents[1] / "data" / "format_1.nc")
    time = None if fit.times is None else fit.times[-1]
    table = fit.clusters(time=time)
    assert (table["lower"] <= table["upper"]).all()
    np.testing.assert_allclose(fit.membership(time=time).dropna().sum(axis=1), 1)
    assert len(fit.replicate(3, seed=1)) == 3


def test_the_methods_cite_what_the_model_uses_and_admit_a_short_run(tmp_path):
    model = partita.Model(partita.Centered([0, 0, 1, 1], 2.0), partita.Gaussian())
    fit = model.fit(y=[0.1, 0.4, 5.0, 5.2], draws=10, warmup=7, thin=3, chains=2, seed=4)
    fit.report(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    said = [
        f"partita {partita.__version__}",
        "2 chains and seed 4",
        "After 7 iterations",
        "every 3",
    ]
    cited = ["Paganin et al. (2021)", "Paganin, S., Herring", "Ferguson, T. S.", "Wade, S."]
    assert [own for own in [*said, *cited, "did not pass"] if own not in text] == []
    assert "Park" not in text and "Bolck" not in text
