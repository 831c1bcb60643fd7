"""From features to word lattices."""
