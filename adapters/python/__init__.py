"""A Python function as the model."""

from pfail.adapters.python.function import load_function

__all__ = ["load_function"]
