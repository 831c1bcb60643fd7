"""Whole systems: joining them by id or recording, deciding, settings and tuning."""
