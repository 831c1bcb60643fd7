"""Decoders that give every sample of an audio file, at its right time."""
