"""Built-in plugins: exact."""
