"""The acoustic model: front end, decision tree, Gaussian mixtures and their statistics."""
