"""Shot gathers: SEG-Y, SU and SEG-2 files, or SAC and miniSEED records cut at a table's times."""
