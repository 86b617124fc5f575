"""The real settings, in a home of their own and with none of the developer's configuration."""

import atexit
import gc
import os
import shutil
import tempfile

# With the default of 700, collecting garbage takes a tenth of the tests' time.
gc.set_threshold(20_000)

for name in list(os.environ):
    if name.startswith("FOUNDRY_") and not name.startswith(("FOUNDRY_TOOLS", "FOUNDRY_TEST_")):
        del os.environ[name]
os.environ["FOUNDRY_HOME"] = home = tempfile.mkdtemp(prefix="foundry-test-")
os.environ["DATABASE_URL"] = os.environ.get("FOUNDRY_TEST_DATABASE_URL", "")
os.environ["REDIS_URL"] = ""
atexit.register(shutil.rmtree, home, ignore_errors=True)

from foundry.settings import *  # noqa: E402, F403
from foundry.settings import DATABASES  # noqa: E402

if DATABASES["default"]["ENGINE"].endswith("sqlite3"):
    # On disk, because other threads and processes share it.
    DATABASES["default"]["TEST"] = {"NAME": DATABASES["default"]["NAME"]}

# Or else each test client would index every static file as it starts.
WHITENOISE_AUTOREFRESH = True
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
