"""Multifold reflection profiles along crooked lines (Peavy, 1997)."""
