pytest_plugins = [
    "tests.support.model",
    "tests.support.people",
    "tests.support.sandboxes",
    "tests.support.valkey",
]
