"""Pronunciations for words: from dictionaries, from rules, or just their letters."""
