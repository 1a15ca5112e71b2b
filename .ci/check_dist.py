"""Check that each way of installing works: python .ci/check_dist.py WHEEL SDIST [MORE ...]

The wheel and each of MORE, such as the sdist or "git+file:///path", is installed in an environment
of its own, away from the checkout, and runs the README's example there.
"""

import re
import subprocess
import sys
import tarfile
import tempfile
import venv
from pathlib import Path

NEEDED = ("partita/py.typed", "partita/_core.pyi", "partita/datasets/pm10.csv")


def main(wheel: str, sdist: str, *more: str) -> None:
    with tarfile.open(sdist) as archive:
        names = archive.getnames()
    if missing := [
        name for name in (*NEEDED, "Cargo.lock") if not any(n.endswith(name) for n in names)
    ]:
        sys.exit(f"the sdist lacks {missing}")
    for package in (wheel, *more):
        check(package)


def check(package: str) -> None:
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    example = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0]
    has_files = (
        "import partita, pathlib; site = pathlib.Path(partita.__path__[0]).parent; "
        f"assert all((site / name).exists() for name in {NEEDED})"
    )
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = str(Path(folder) / ("Scripts" if sys.platform == "win32" else "bin") / "python")
        subprocess.run([python, "-m", "pip", "install", "-q", package], check=True)
        for script in (has_files, example):
            subprocess.run([python, "-X", "utf8", "-c", script], cwd=folder, check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
