"""From transcribed speech to an ensemble: what to train, and each step of doing it."""
