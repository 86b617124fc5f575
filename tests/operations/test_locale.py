import os
import subprocess
import sys


def test_foundry_starts_under_a_locale_that_is_not_utf_8(tmp_path):
    env = {"PATH": os.environ["PATH"], "FOUNDRY_HOME": str(tmp_path)}
    env |= {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run([sys.executable, "-m", "foundry", "check"], env=env, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
