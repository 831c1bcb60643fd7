"""A small synthetic corpus, for trying the toolkit with no network and no files."""

from recipes.corpora.synthesis.build import synthesize_corpus

__all__ = ["synthesize_corpus"]
