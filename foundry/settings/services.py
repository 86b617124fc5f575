"""The database, Redis and storage: embedded unless the environment names real ones."""

from typing import Any

import dj_database_url

from foundry.settings import environment as env

DATABASES: dict[str, Any] = {
    "default": dj_database_url.parse(env.text("DATABASE_URL"))
    if env.text("DATABASE_URL")
    else {"ENGINE": "django.db.backends.sqlite3", "NAME": env.HOME / "foundry.sqlite3"}
}
if DATABASES["default"]["ENGINE"].endswith("sqlite3"):
    DATABASES["default"]["OPTIONS"] = {
        # Several processes write. Taking the lock at BEGIN makes them wait instead of fail.
        "transaction_mode": "IMMEDIATE",
        "timeout": 20,
        "init_command": "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL",
    }
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

VALKEY_SOCKET = None if env.text("REDIS_URL") else env.valkey_socket()
REDIS_URL = env.text("REDIS_URL", f"unix://{VALKEY_SOCKET}")

CHANNEL_LAYERS = {
    "default": {
        # The list-based layer drops frames when a channel is full.
        "BACKEND": "channels_redis.pubsub.RedisPubSubChannelLayer",
        "CONFIG": {"hosts": [REDIS_URL]},
    }
}

Q_CLUSTER: dict[str, Any] = {"name": "foundry", "redis": REDIS_URL, "timeout": 3600, "retry": 7200}

MEDIA_ROOT = env.HOME / "storage"
