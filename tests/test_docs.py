"""The Python in the README and the manual runs, and so do the examples."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import partita

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    registry = partita._components.registry.registry()
    text = page.read_text(encoding="utf-8")
    scope = {"__name__": __name__}
    monkeypatch.setattr(registry, "entries", dict(registry.entries))
    monkeypatch.chdir(tmp_path)
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(block, str(page), "exec"), scope)
    for name, function in scope.items():
        if name.startswith("test_"):
            function()
    plt.close("all")
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = [
        *partita.__all__,
        *partita.lattice.__all__,
        *partita.plot.__all__,
        *partita.testing.__all__,
    ]
    assert [name for name in names if not re.search(rf"\b{name}\b", text)] == []


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("pm10.py", "waic"),
        ("birth_defects.py", "distance_from_center"),
        ("density_regression.py", "log score"),
        ("prior_comparison.py", "LPML"),
    ],
)
def test_the_examples_run(script, expected, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script, "--quick", "--figures", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    plt.close("all")
    assert expected in capsys.readouterr().out
    assert list(tmp_path.glob("*.png"))


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("wade_ghahramani.py", ["misclassified", "horizontal distance", "highest posterior"]),
        ("park_dunson.py", ["The first simulation", "The second simulation"]),
        ("centered_partitions.py", ["The paper's simulation", "The thesis's simulation"]),
        ("informed_partitions.py", ["Figure 3", "Figure 4", "Figures 7", "S.8", "k-means"]),
    ],
)
def test_the_papers_studies_run(script, expected, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [script, "--figures", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    plt.close("all")
    printed = capsys.readouterr().out
    assert [words for words in expected if words not in printed] == []
    assert list(tmp_path.glob("*.png"))
