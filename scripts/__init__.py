"""Maintenance commands behind the make targets."""
