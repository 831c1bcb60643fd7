"""Whole experiments: recipes, the steps that they need, and their results."""
