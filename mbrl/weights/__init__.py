"""Which reference words a set of systems gets wrong, and how much each should count in training."""
