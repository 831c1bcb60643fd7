"""`vote`: combining transcripts without references, by what the systems show of themselves."""
