"""The database and Redis: embedded unless the environment names real ones."""

from typing import Any
from urllib.parse import quote

import dj_database_url
from django.core.exceptions import ImproperlyConfigured

from foundry.settings import environment as env

try:
    DATABASES: dict[str, Any] = {
        "default": dj_database_url.parse(env.text("DATABASE_URL"))
        if env.text("DATABASE_URL")
        else {"ENGINE": "django.db.backends.sqlite3", "NAME": env.HOME / "foundry.sqlite3"}
    }
except ValueError:
    raise ImproperlyConfigured(
        "DATABASE_URL must look like postgres://user:password@host:5432/name."
    ) from None
if DATABASES["default"]["ENGINE"].endswith("sqlite3"):
    DATABASES["default"]["OPTIONS"] = {
        # Several processes write. Taking the lock at BEGIN makes them wait instead of fail.
        "transaction_mode": "IMMEDIATE",
        "timeout": 20,
        "init_command": "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL",
    }
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

VALKEY_SOCKET = None if env.text("REDIS_URL") else env.valkey_socket()
REDIS_URL = env.text("REDIS_URL", f"unix://{quote(str(VALKEY_SOCKET))}")
if not REDIS_URL.startswith(("redis://", "rediss://", "unix://")):
    raise ImproperlyConfigured("REDIS_URL must look like redis://host:6379/0.")
if (_password := env.text("FOUNDRY_REDIS_PASSWORD")) and not VALKEY_SOCKET:
    _scheme, _, _rest = REDIS_URL.partition("://")
    _login, _, _place = _rest.rpartition("@")
    REDIS_URL = f"{_scheme}://{_login.partition(':')[0]}:{quote(_password, safe='')}@{_place}"

CHANNEL_LAYERS = {
    "default": {
        # The list-based layer drops frames when a channel is full.
        "BACKEND": "channels_redis.pubsub.RedisPubSubChannelLayer",
        "CONFIG": {"hosts": [REDIS_URL]},
    }
}

FOUNDRY_QUICK_JOBS = env.number("FOUNDRY_QUICK_JOBS", 2)
FOUNDRY_SLOW_JOBS = env.number("FOUNDRY_SLOW_JOBS", 3)
if not (FOUNDRY_QUICK_JOBS and FOUNDRY_SLOW_JOBS):
    raise ImproperlyConfigured("FOUNDRY_QUICK_JOBS and FOUNDRY_SLOW_JOBS must be at least 1.")
FOUNDRY_LEASE_SECONDS = env.number("FOUNDRY_LEASE_SECONDS", 15)
if not 2 <= FOUNDRY_LEASE_SECONDS <= 100:
    raise ImproperlyConfigured("FOUNDRY_LEASE_SECONDS must be from 2 to 100.")
JOB_TIME_LIMITS = {"quick": 5 * 60, "slow": 60 * 60}

# django-q2 carries only hints. Order, results, retries and schedules are in the Job table.
Q_CLUSTER: dict[str, Any] = {
    "name": "foundry",
    "broker_class": "foundry.core.jobs.hints.Broker",
    "workers": FOUNDRY_QUICK_JOBS + FOUNDRY_SLOW_JOBS,
    "daemonize_workers": False,
    "queue_limit": 1,
    "save_limit": -1,
    "recycle": 5000,
    # django-q2 requires these two. The time limits above are shorter, so they apply first.
    "timeout": JOB_TIME_LIMITS["slow"] * 2,
    "retry": JOB_TIME_LIMITS["slow"] * 3,
}
