"""A task that needs no model key: a real agent, a scripted model, a small generated repository."""

from tasks.demo.script import model_access, prepare_model

__all__ = ["model_access", "prepare_model"]
