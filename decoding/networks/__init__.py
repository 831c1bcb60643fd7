"""Confusion networks: the type, how to build one, and how to combine several."""
