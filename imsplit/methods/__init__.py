"""The iterations: mathematics only, with no printing and no stopping."""

from imsplit.methods.auto import Auto
from imsplit.methods.model import Method

__all__ = ["Auto", "Method"]
