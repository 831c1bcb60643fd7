"""What the recogniser knows about words: the lexicon and the language model."""
