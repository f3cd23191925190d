"""What drives whole runs: the Python bench, the conformance suite and fault campaigns."""
