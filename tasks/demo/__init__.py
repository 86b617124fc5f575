"""A task that needs no model key: a real agent, a scripted model, a small generated repository."""

from tasks.creation.demo import is_available, start_demo
from tasks.demo.script import model_access, prepare_model

__all__ = ["is_available", "model_access", "prepare_model", "start_demo"]
