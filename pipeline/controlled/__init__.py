"""What the two controlled-source workflows, `shots` and `reflection`, have in common."""
