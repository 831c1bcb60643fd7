"""Systems: anything that turns speech into lattices, and the speech that they are given."""
