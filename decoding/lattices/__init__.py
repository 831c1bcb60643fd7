"""The lattice type, and what can be computed from one lattice."""
