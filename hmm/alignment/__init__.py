"""Which frames of an utterance belong to which words, phones and states."""
