"""Built-in plugins: greedy."""
