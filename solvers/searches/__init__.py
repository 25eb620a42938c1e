"""Searches that call dp or a solver again and again."""
