"""Choice experiments: the utility, its part-worths, and the sets that profiles may form."""
