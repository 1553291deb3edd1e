"""One module for each public function: check the input, look up plugins, run, verify."""
