"""A plugin keeps a name that a newer built-in has too, and saved fits tell the two apart."""

from dataclasses import dataclass

import pandas as pd
import pytest

import copies
import partita
from partita import DirichletProcess, Informed, Joint, Model, Poisson
from partita._api import builtins

pytestmark = pytest.mark.filterwarnings("error::partita.PluginWarning")

DATA = pd.DataFrame({"y": [0, 1, 8, 9, 7], "z": [1, 2, 0, 4, 3]})


@dataclass(frozen=True)
class Mine(copies.MarginalPoisson):
    pass


@dataclass(frozen=True)
class WithTrials(copies.Poisson):
    """Its only argument is one that `Binomial` has too."""

    trials: int = 1

    def __init__(self, trials):
        object.__setattr__(self, "trials", trials)


@pytest.fixture
def uninstall(monkeypatch):
    """Leaves only the built-ins, now and whenever it is called."""
    own = partita._components.registry.Registry(builtins).entries

    def uninstall():
        monkeypatch.setattr(partita._components.registry.registry(), "entries", dict(own))

    uninstall()
    return uninstall


def saved(likelihood, path, y="y"):
    model = Model(DirichletProcess(), likelihood)
    fit = model.fit(DATA, y=y, chains=1, draws=5, warmup=5, seed=1)
    fit.save(path)
    return fit


def test_an_installed_plugin_keeps_its_name():
    plugin = pytest.importorskip("partita_polya_gamma")
    fresh = partita._components.registry.Registry(builtins)
    fresh.load_entry_points()
    assert fresh.find(("likelihood",), "negative_binomial").factory is plugin.NegativeBinomial
    sources = partita.registered("likelihood").set_index("name")["source"]
    assert sources["negative_binomial"].startswith("partita-polya-gamma")
    assert sources["partita.negative_binomial"] == "built-in"


@pytest.mark.parametrize(
    "name", ["negative_binomial", "binomial", "multinomial", "joint", "automatic"]
)
def test_a_newer_built_in_gives_up_its_name(name, uninstall, tmp_path):
    built_in = partita._components.registry.lookup(("likelihood",), name, "")
    assert f"partita.{name}" not in set(partita.registered()["name"])
    partita.register("likelihood", name)(Mine)
    fit = saved(name, tmp_path / "fit.nc")
    assert fit.model.to_dict()["likelihood"]["name"] == name
    assert partita.load(tmp_path / "fit.nc").model.likelihood == Mine()
    assert partita._components.registry.lookup(("likelihood",), f"partita.{name}", "") is built_in
    with pytest.raises(ValueError, match="already taken by registered from"):
        partita.register("likelihood", name)(copies.Poisson)
    with pytest.raises(ValueError, match="already taken by built-in"):
        partita.register("likelihood", f"partita.{name}", replace=True)(Mine)


def test_so_does_a_newer_reallocation_model(uninstall):
    partita.register("reallocation", "logistic")(copies.GlobalStay)
    assert Informed(None, {"name": "logistic", "a": 1, "b": 2}).stay == copies.GlobalStay(1, 2)


@pytest.mark.parametrize("when_saved", [False, True])
@pytest.mark.parametrize("when_loaded", [False, True])
def test_a_built_in_loads_as_itself(when_saved, when_loaded, uninstall, tmp_path):
    def install(is_wanted):
        uninstall()
        for name in ("joint", "negative_binomial") * is_wanted:
            partita.register("likelihood", name)(Mine)

    install(when_saved)
    joint = Joint({"y": partita.NegativeBinomial(), "z": Poisson()})
    fit = saved(joint, tmp_path / "fit.nc", ["y", "z"])
    install(when_loaded)
    loaded = partita.load(tmp_path / "fit.nc")
    assert type(loaded.model.likelihood.likelihoods["y"]) is partita.NegativeBinomial
    assert loaded.extend(3).posterior.equals(fit.extend(3).posterior)


@pytest.mark.parametrize("is_nested", [False, True])
def test_a_built_in_never_stands_in_for_a_missing_plugin(is_nested, uninstall, tmp_path):
    partita.register("likelihood", "binomial")(WithTrials)
    own = WithTrials(10)
    saved(Joint({"y": own}) if is_nested else own, tmp_path / "fit.nc")
    uninstall()
    with pytest.warns(partita.PluginWarning, match="'binomial' is a plugin that is not registered"):
        partita.load(tmp_path / "fit.nc")
