"""Formats that hold lattices and confusion networks."""
