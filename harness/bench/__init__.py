"""The test bench. Users import it as `blockpost.nodes.bench`."""
