"""Formats that hold word sequences. Reading them needs neither numpy nor numba."""
