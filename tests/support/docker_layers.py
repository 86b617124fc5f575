"""Gives a stopped engine another's image by hard links, as saving and loading gigabytes is slow."""

import json
import shutil
import subprocess
from hashlib import sha256
from itertools import accumulate
from pathlib import Path

from tests.support.docker_engine import CACHE

STORE = Path("image/overlay2")
# A running engine makes its data root a mount, and no link crosses one. A new mount above hides it.
LINK = 'mount --bind "$1" "$1" && cp --archive --link "$2" "$3"'


def link_image(source, name, data):
    """Make `data` the data root of an engine with only this image, if the layout is overlay2's."""
    if source.client.info()["Driver"] != "overlay2":
        return
    image, root = source.client.images.get(name), source.folder / "data"
    paths = [STORE / "imagedb/content" / image.id.replace(":", "/")]
    for chain in accumulate(image.attrs["RootFS"]["Layers"], _chain_id):
        record = STORE / "layerdb" / chain.replace(":", "/")
        layer = Path("overlay2", (root / record / "cache-id").read_text())
        paths += [record, layer, Path("overlay2/l", (root / layer / "link").read_text())]
    shutil.rmtree(data, ignore_errors=True)
    for path in paths:
        (data / path).parent.mkdir(parents=True, exist_ok=True)
        link = ["unshare", "--mount", "sh", "-c", LINK, "sh", CACHE, root / path, data / path]
        subprocess.run(link, check=True)
    names = {name.rpartition(":")[0]: {name: image.id}}
    (data / STORE / "repositories.json").write_text(json.dumps({"Repositories": names}))


def _chain_id(below, layer):
    return f"sha256:{sha256(f'{below} {layer}'.encode()).hexdigest()}"
