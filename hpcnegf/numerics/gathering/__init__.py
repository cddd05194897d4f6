"""The compiled loop behind `grid_transform`."""
