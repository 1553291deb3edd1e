"""Built-in plugins: ellipsoids."""
