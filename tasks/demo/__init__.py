"""A task that needs no model key: a real agent, a scripted model, a small generated repository."""

from tasks.demo.script import model_access
from tasks.demo.start import start_demo

__all__ = ["model_access", "start_demo"]
