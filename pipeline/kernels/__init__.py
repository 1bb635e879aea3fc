"""Arrays in, arrays out. Time is always the last axis."""
