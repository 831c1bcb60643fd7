"""The import path of `Hypothesis` that plug-in methods and formats use."""

from decoding.text.hypothesis import Hypothesis

__all__ = ["Hypothesis"]
