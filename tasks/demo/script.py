"""The script of the demo's model, and its server. The agent and its tools are real."""

import json
import threading
from functools import cache, partial

from django.conf import settings

from sandboxes.actions import has_images
from sandboxes.agents import ModelAccess
from sandboxes.scripted_model import make_server
from sandboxes.shell import Shell
from tasks.demo import container_server

DESCRIPTION = "Fix the failing discount test"

BUGGY_CODE = "  return amount - discountPercent;"
FIXED_CODE = (
    "  const discount = Math.round((amount * discountPercent) / 100);\n  return amount - discount;"
)
EDIT = {"file_path": "basket.mjs", "old_string": BUGGY_CODE, "new_string": FIXED_CODE}
SCRIPT = f"""
[[say I’ll run the tests to see what fails.]]
[[run node --test]]
[[say `total(basket, 10)` gives 1190 where the test expects 1080. Let me read the code.]]
[[tool Read {json.dumps({"file_path": "basket.mjs"})}]]
[[think The discount is subtracted as 10 cents instead of 10 percent. Cents must stay whole.]]
[[tool Edit {json.dumps(EDIT)}]]
[[run node --test]]
[[say Both tests pass now. `total` subtracted the percentage as if it were cents, so a 10% \
discount took off 10 cents. It now works out the discount first:

```js
const discount = Math.round((amount * discountPercent) / 100);
```

Rounding keeps the result in whole cents. Read the diff under **Changes**, then **Push** it.]]
"""
FALLBACK = (
    "The demo’s model only follows a script, so it cannot answer that. "
    "Add a model key under Settings, then start a task in a repository of your own."
)


def prepare_model(shell: Shell, *, own_network: bool = False) -> None:
    if has_images() or own_network:
        container_server.serve_within(shell, {DESCRIPTION: SCRIPT}, FALLBACK)


def model_access(*, own_network: bool = False) -> list[ModelAccess]:
    """The demo has no key to keep and no tokens to count, so it does without the gateway."""
    port = container_server.PORT if has_images() or own_network else _serve_here()
    url = f"http://127.0.0.1:{port}"
    return [ModelAccess("anthropic", "demo", url), ModelAccess("openai", "demo", f"{url}/v1")]


@cache
def _serve_here() -> int:
    """Serve the script from this process, on loopback, and return the port.

    The previous runner's port is reused if it is free, because its agents may still call it.
    """
    record = settings.FOUNDRY_HOME / "demo_port"
    serve = partial(make_server, scripts={DESCRIPTION: SCRIPT}, fallback=FALLBACK)
    try:
        server = serve(int(record.read_text()))
    except (OSError, ValueError):
        server = serve()
        record.write_text(f"{server.server_port}\n")
    threading.Thread(target=server.serve_forever, name="demo model", daemon=True).start()
    return server.server_port
