"""The Test button of a model key: one small call to a model, and a report on what came back."""
