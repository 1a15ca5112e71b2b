"""A saved fit is data: nothing that it names runs unless the user trusts the file."""

import dataclasses
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import copies
import partita
from partita import DirichletProcess, LinearRegression, Model
from partita._data.formulas import Formula
from partita._results.saving.encoding import decode

RUN = {"draws": 10, "warmup": 10, "chains": 1, "seed": 1}
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"y": RNG.normal(size=24), "x": RNG.random(24) + 1, "a b": RNG.random(24)})
DATA = DATA.assign(kind=list("pq") * 12, unit=np.arange(24) % 4, case=np.arange(24) % 3 == 0)
MODEL = Model(DirichletProcess(), LinearRegression())


@pytest.mark.parametrize(
    "formula",
    [
        "x + I(x**2) + np.log(x):kind + {x / 2**0.5}",
        "bs(x, df=4) + scale(`a b`) + I(Q('a b') > 0.5)",
        "poly(x, 2) + C(kind, contr.treatment(base='q')) + np.where(kind == 'p', x, -np.pi)",
    ],
)
def test_ordinary_formulas_need_no_trust(formula, tmp_path):
    fit = MODEL.fit(DATA, y="y", x=formula, unit="unit", **RUN)
    fit.save(tmp_path / "fit.nc")
    assert partita.load(tmp_path / "fit.nc").extend(3).posterior.identical(fit.extend(3).posterior)


@pytest.mark.parametrize(
    "code",
    [
        "I(x + len(open('f').read()))",
        "I(x.pipe(print))",
        "np.load(x)",
        "np.lib.npyio.os.system(x)",
        "C(x, contrasts=print)",
        "C(x, levels=[\"'+print(1)+'\"])",
        "C(x, levels=['\"+print(1)+\"'])",
        "I([own for own in x])",
        "I(x[0])",
        "I(x * 9**9**9)",
        "I(x + 'a' * 10**10)",
        "I(`print`(x))",
        "center(x, _state=x)",
    ],
)
def test_all_else_is_refused_before_it_runs(code):
    with pytest.raises(ValueError, match=r"trust=True"):
        Formula(code, "x").require_harmless(["x", "print"] if "`" in code else ["x"])


@pytest.mark.parametrize("place", ["x", "common", "stay"])
def test_such_a_fit_opens_whole_and_goes_on_with_trust(place, tmp_path):
    mark, path = tmp_path / "ran", tmp_path / "fit.nc"
    code = f"I(x + 0 * open('{mark}', 'w').write('1'))"
    model, roles = {
        "x": (MODEL, {"y": "y", "x": code, "unit": "unit"}),
        "common": (
            Model(DirichletProcess(), partita.LogisticRegression(common=code)),
            {"y": "case", "x": "a b", "unit": "unit"},
        ),
        "stay": (
            Model(partita.Informed(DATA["kind"], partita.LogisticStay(code)), partita.Gaussian()),
            {"y": "y"},
        ),
    }[place]
    fit = model.fit(DATA, **roles, **RUN, checkpoint=path)
    mark.unlink()
    for given in (None, model):
        saved = partita.load(path, model=given)
        assert saved.posterior.identical(fit.posterior) and str(saved.summary())
        for use in (
            saved.waic,
            lambda own=saved: own.extend(1),
            lambda own=saved: own.predict(DATA),
        ):
            with pytest.raises(ValueError, match=r"load\(path, trust=True\)"):
                use()
    saved.to_arviz()
    assert not mark.exists()
    assert partita.load(path, trust=True).extend(2).n_draws == 12
    assert model.fit(DATA, **roles, **RUN | {"draws": 12}, checkpoint=path).n_draws == 12


def test_a_plugin_is_handed_no_path(tmp_path, monkeypatch):
    registry = partita._components.registry.registry()
    monkeypatch.setattr(registry, "entries", dict(registry.entries))

    @partita.register("eppf", "logging")
    @dataclasses.dataclass
    class Logging(copies.PitmanYor):
        log: Path

        def __post_init__(self):
            self.log.touch()

    Model(Logging(1.0, 0.0, tmp_path / "log"), partita.Gaussian()).fit(DATA, y="y", **RUN).save(
        tmp_path / "fit.nc"
    )
    (tmp_path / "log").unlink()
    with pytest.warns(partita.PluginWarning, match="trust=True"):
        assert partita.load(tmp_path / "fit.nc").model is None
    assert not (tmp_path / "log").exists()
    assert partita.load(tmp_path / "fit.nc", trust=True).model is not None


@pytest.mark.parametrize("kind", ["link", "storage"])
def test_a_file_that_points_to_another_is_refused(kind, tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "format_2.nc", tmp_path)
    (tmp_path / "other").write_bytes(b"12345678")
    with h5py.File(path, "a") as file:
        if kind == "link":
            file["data/more"] = h5py.ExternalLink(str(tmp_path / "other"), "/")
        else:
            file.create_dataset("data/more", (8,), "u1", external=[(str(tmp_path / "other"), 0, 8)])
    with pytest.raises(ValueError, match="'more' points elsewhere"):
        partita.load(path)


def test_a_time_zone_names_no_file(tmp_path):
    (tmp_path / "zone").write_text("not a zone")
    zone = f"dateutil/{tmp_path / 'zone'}"
    assert decode({"$": "timestamp", "parts": ["2020-01-01T00:00+01:00", zone]}).hour == 0
    with pytest.raises(ValueError, match="no type of a saved fit"):
        decode({"$": "index", "parts": [[], None, f"datetime64[ns, {zone}]"]})
