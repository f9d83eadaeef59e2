"""The geometries that load by name, as XYZ files."""
