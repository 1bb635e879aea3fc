"""What was computed: the schema, and the zarr store that follows it."""
