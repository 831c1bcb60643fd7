"""Decision rules: from the lattices of one utterance to a hypothesis."""
