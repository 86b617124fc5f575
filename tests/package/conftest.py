import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
UV = Path(sys.executable).with_name("uv")


def uv(*arguments):
    subprocess.run([UV, "--quiet", *arguments], check=True)


@pytest.fixture(scope="session", params=["wheel", "git"])
def installed(request, tmp_path_factory):
    """A freshly installed `foundry`: from the work tree's wheel, then from the last commit."""
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "wheel":
        # This builds the wheel from the source distribution, and so tries both.
        uv("build", "--python", sys.executable, "--out-dir", folder / "dist", CHECKOUT)
        (source,) = (folder / "dist").glob("*.whl")
    else:
        source = f"git+{CHECKOUT.as_uri()}"
    venv, pins = folder / "venv", CHECKOUT / "requirements" / "run.txt"
    uv("venv", "--python", sys.executable, venv)
    uv("pip", "install", "--python", venv, "--constraints", pins, source)
    return venv / "bin" / "foundry"
