"""A task that needs no model key: a real agent, a scripted model, a small generated repository."""

from tasks.demo.script import model_access, prepare_model
from tasks.demo.start import is_available, start_demo

__all__ = ["is_available", "model_access", "prepare_model", "start_demo"]
