"""How systems and their combinations fare against a reference."""
