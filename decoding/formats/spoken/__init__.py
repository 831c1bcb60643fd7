"""What the readers of timed text share: times and values, stretches of words, speakers."""
