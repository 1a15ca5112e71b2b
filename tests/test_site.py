"""The manual builds as a site, and it and a report show properly in a real browser."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import partita

ROOT = Path(__file__).parents[1]
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("site")]
#: What a reader would see as broken.
FAULTS = """() => [
  ...[...document.images].filter(own => !own.naturalWidth).map(own => `no image: ${own.alt}`),
  ...(document.documentElement.scrollWidth > innerWidth ? ["wider than the window"] : []),
  ...(document.querySelector("h1")?.offsetHeight ? [] : ["no title"]),
  ...(document.body.innerText.match(/```|^::: |\\|---|\\]\\(\\S+\\.md/gm) ?? []),
]"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", str(folder)]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return folder


@pytest.fixture(scope="module")
def faults():
    """Gives those of a page, which may load nothing from the network."""
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    if (program := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("neither Chromium nor Chrome is on the path")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program)
        page, seen = browser.new_context(offline=True).new_page(), []
        page.on("pageerror", lambda error: seen.append(str(error)))
        page.on("dialog", lambda dialog: (seen.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda own: own.url.startswith("http") and seen.append(own.url))

        def of(path, width=1280):
            seen.clear()
            page.set_viewport_size({"width": width, "height": 900})
            page.goto(path.as_uri())
            return [*page.evaluate(FAULTS), *seen]

        yield of
        browser.close()


def test_the_tutorials_have_their_output_and_figures(site):
    pages = {own.stem: own.read_text(encoding="utf-8") for own in site.glob("tutorial-*.html")}
    assert len(pages) == len(list((ROOT / "docs").glob("tutorial-*.md")))
    assert all(">Output<" in text for text in pages.values())
    assert "data:image/png" in pages["tutorial-growth"]


def test_every_page_shows_properly(site, faults):
    pages = [own for own in site.rglob("*.html") if own.name != "404.html"]
    assert {own.name: found for own in pages if (found := faults(own))} == {}


@pytest.mark.parametrize("width", [400, 1280])
def test_a_report_shows_properly_and_runs_no_name(faults, width, tmp_path):
    birds, name = partita.datasets.penguins()[::3], "<img src=x onerror=alert(1)>"
    birds = birds.rename(columns={"body_mass_g": name})
    model = partita.Model(partita.Guided(birds["species"]))
    fit = model.fit(birds, y=["bill_length_mm", name], draws=100, warmup=100, seed=1)
    fit.report(tmp_path / "report.html", fit.relate(birds, "sex", level="groups"))
    assert faults(tmp_path / "report.html", width) == []
