import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import skips


@pytest.mark.parametrize(("ci", "summary"), [("", "2 skipped"), ("true", "1 failed, 1 error")])
def test_a_skip_fails_only_in_ci(tmp_path, ci, summary):
    (tmp_path / "conftest.py").write_text(Path(skips.__file__).read_text())
    (tmp_path / "test_a.py").write_text("import pytest\ndef test_a(): pytest.skip('No tool.')")
    (tmp_path / "test_b.py").write_text("import pytest\npytest.importorskip('absent')")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-ra", "--continue-on-collection-errors"],
        cwd=tmp_path,
        env={"PATH": os.defpath, "CI": ci, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert summary in done.stdout
    assert "No tool." in done.stdout
    assert bool(done.returncode) == bool(ci)
