"""A finished ensemble: its folder, and transcribing audio with it."""
