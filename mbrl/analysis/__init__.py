"""How systems' errors differ, and how much of that a combiner uses."""
