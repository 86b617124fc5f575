"""Benchmarks borrow the tests' stand-ins, which need Django."""

import os

import django

os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
django.setup()
