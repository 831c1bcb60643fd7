"""Audio to static features, and the archives that hold them."""
