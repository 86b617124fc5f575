"""The launcher's watch on the work tree, with real Node, git and inotify."""

import subprocess
import sys
from pathlib import Path

import pytest

from sandboxes import acp, tools
from tests.support.repositories import make_repository

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="The watch needs inotify.")

FILES = {
    "app.py": "one\n",
    "src/deep/lib.py": "two\n",
    ".gitignore": "*.log\nbuild/\nvendor/\n",
}
SURROUNDINGS = """
mkdir -p empty/inner logs build/out vendor new/build
touch logs/a.log build/out/a.o vendor/kept.js vendor/other.js new/a.txt
git add -f vendor/kept.js
"""
# The launcher asks at once after the change, with no pause for the event to arrive.
PROGRAM = """
const [file, root, script] = process.argv.slice(1), watch = require(file);
(async () => {
  let id;
  // A watch does not begin in the same tick of the clock as a change of the ignore rules.
  for (let tries = 0; !id && tries < 100; tries++) id = await watch.get("begin")({ root });
  await watch.get("keep")({ id, note: "unchanged" });
  const before = await watch.get("recall")();
  require("node:child_process").execSync(script, { cwd: root });
  console.log(before, (await watch.get("recall")()) || "changed");
})();
"""
CHANGES = [
    "echo more >>src/deep/lib.py",
    "chmod +x app.py",
    "rm app.py",
    "mv src source",
    "touch empty/inner/new",
    "touch logs/not-ignored.txt",
    "echo more >>vendor/kept.js",
    "echo more >>new/a.txt",
    "echo '!build/' >>.gitignore",
    "echo new >>.git/info/exclude",
    "git add -f vendor/other.js",
    "git update-ref refs/remotes/origin/main HEAD",
    "git config user.name Other",
]
NO_CHANGES = [
    "cat app.py; git --no-optional-locks status",
    "echo more >>logs/a.log",
    "touch build/out/b.o new/build/b.o; mkdir build/more",
    "git update-ref refs/foundry/checkpoints/a $(git hash-object -w app.py); mkdir .git/foundry",
]


@pytest.mark.parametrize("script", CHANGES + NO_CHANGES)
def test_the_note_holds_until_something_that_git_reads_changes(tmp_path, script):
    root = make_repository(tmp_path / "app", FILES)
    subprocess.run(["sh", "-ec", SURROUNDINGS], cwd=root, check=True)
    module = Path(acp.__file__).with_name("launcher") / "watch.js"
    command = [tools.NODE / "bin/node", "-e", PROGRAM, module, root, script]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert said.split() == ["unchanged", "changed" if script in CHANGES else "unchanged"]
