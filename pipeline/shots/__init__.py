"""Wide-angle reflections from shots recorded on short arrays (Hawman, 2008)."""
