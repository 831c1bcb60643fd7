"""Words as text: ids, characters, edit distance, normalising and the written form."""
