"""Check a wheel and an sdist: python .ci/check_dist.py WHEEL SDIST

In place of WHEEL, anything that pip installs will do, such as "git+file:///path".
"""

import re
import subprocess
import sys
import tarfile
import tempfile
import venv
from pathlib import Path

NEEDED = ("partita/py.typed", "partita/_core.pyi", "partita/datasets/pm10.csv")


def main(package: str, sdist: str) -> None:
    with tarfile.open(sdist) as archive:
        names = archive.getnames()
    if missing := [
        name for name in (*NEEDED, "Cargo.lock") if not any(n.endswith(name) for n in names)
    ]:
        sys.exit(f"the sdist lacks {missing}")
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
