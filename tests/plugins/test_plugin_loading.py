"""Installed plugins that do awkward things while they are imported."""

import importlib
import sys

import pytest

import partita
from partita._components import registry

HOOK = """
class Flat:
    def log_v(self, n, k): return 0.0
    def log_cohesion(self, size): return 0.0

@partita.hookimpl
def partita_eppfs():
    return {"flat": Flat}
"""
MODEL = "DEFAULT = partita.Model({!r}, 'gaussian')\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    def write(target, **modules):
        (info := tmp_path / "awkward-1.dist-info").mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: awkward\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[partita]\nawkward = {target}\n")
        (tmp_path / "awkward").mkdir()
        for name, source in modules.items():
            (tmp_path / "awkward" / f"{name}.py").write_text(f"import partita\n{source}")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(registry, "_registry", None)

    yield write
    for name in [name for name in sys.modules if name.partition(".")[0] == "awkward"]:
        del sys.modules[name]


def test_a_plugin_that_exits_is_skipped(install):
    install("awkward", __init__="raise SystemExit('no licence')")
    with pytest.warns(partita.PluginWarning, match="'awkward'.*no licence"):
        assert partita.Model("uniform", "gaussian").prior == partita.Uniform()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("is_imported_first", [True, False])
@pytest.mark.parametrize(
    ("target", "modules"),
    [
        ("awkward", {"__init__": MODEL.format("uniform") + HOOK}),
        ("awkward", {"__init__": HOOK + MODEL.format("flat")}),
        (
            "awkward.hooks",
            {"__init__": MODEL.format("uniform"), "hooks": "from awkward import DEFAULT" + HOOK},
        ),
    ],
    ids=["before its hooks", "after them", "in its package"],
)
def test_a_plugin_may_build_a_model_on_import(install, target, modules, is_imported_first):
    install(target, **modules)
    if is_imported_first:
        importlib.import_module("awkward")
    assert type(partita.Model("flat", "gaussian").prior).__name__ == "Flat"
