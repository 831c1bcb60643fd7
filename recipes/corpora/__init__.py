"""Corpora as users have them: readers for each layout, checks, a download and a synthesiser."""
