"""Rows with named fields, from delimited text or JSON: which field is what, and their systems."""
