"""The Python in the README and the manual runs, and so do the examples."""

import doctest
import inspect
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import partita

ROOT = Path(__file__).parents[1]
#: The tutorials run when `test_site.py` builds the site.
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md"] + [
    page for page in sorted((ROOT / "docs").glob("*.md")) if not page.name.startswith("tutorial")
]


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


def test_the_reference_has_everything_public():
    text = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs" / "api").iterdir())
    listed = set(re.findall(r"^::: partita\.(\S+)", text, re.MULTILINE))
    inner = [(name, getattr(partita, name).__all__) for name in ("plot", "testing")]
    names = [*partita.__all__, *(f"{name}.{own}" for name, members in inner for own in members)]
    assert [name for name in names if name not in listed] == []


def documented():
    for name in [*partita.__all__, "Clusterer"]:
        if not inspect.ismodule(own := getattr(partita, name)):
            finder = doctest.DocTestFinder()
            yield from (test for test in finder.find(own, name, globs={}) if test.examples)


@pytest.mark.parametrize("example", list(documented()), ids=lambda example: example.name)
def test_a_docstrings_example_gives_what_it_shows(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_the_changelog_has_this_version():
    assert f"\n## {partita.__version__}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")


def test_the_demo_is_the_readmes_example():
    example = re.findall(r"```python\n(.*?)```", PAGES[0].read_text(encoding="utf-8"), re.DOTALL)[0]
    assert example in (ROOT / "examples" / "check_labels.py").read_text(encoding="utf-8")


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
        (
            "centered_partitions.py",
            ["Figures 2 to 5", "Figure 7", "The paper's simulation", "The thesis's simulation"],
        ),
        (
            "informed_partitions.py",
            ["Figure 3", "Figure 4", "Figures 7", "S.8", "k-means", "Table 3"],
        ),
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
