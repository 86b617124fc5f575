pytest_plugins = [
    "tests.support.frames",
    "tests.support.model",
    "tests.support.people",
    "tests.support.sandboxes",
    "tests.support.skips",
    "tests.support.valkey",
]

# Slow, so it runs only when named, as `make test-package` does.
collect_ignore = ["package"]
