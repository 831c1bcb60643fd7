"""Error rates, alignments and significance tests."""
