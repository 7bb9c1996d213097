"""Users' formulas: parsed against a whitelist, and run on whole arrays."""

from pfail.engine.formulas.formula import Formula
from pfail.engine.formulas.operations import RESERVED_NAMES

__all__ = ["RESERVED_NAMES", "Formula"]
