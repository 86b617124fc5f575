import json

import pytest

from sandboxes.tools import LOCKS, TOOLS


@pytest.mark.parametrize("name", ["claude", "codex"])
def test_lock_file_matches_its_tool_covers_every_platform_and_names_no_host(name):
    text = (LOCKS / f"{name}.json").read_text()
    packages = json.loads(text)["packages"]
    assert packages[f"node_modules/{TOOLS[name].package}"]["version"] == TOOLS[name].version
    for platform in ("linux-x64", "linux-arm64", "darwin-x64", "darwin-arm64"):
        assert any(path.endswith(platform) for path in packages)
    assert "://" not in text
