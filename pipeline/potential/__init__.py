"""Gravity and magnetic attributes, and well ties, after Peavy (1997)."""
