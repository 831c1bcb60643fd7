"""Readers for what neural recognisers and subtitle tools write."""
