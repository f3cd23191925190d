"""Records each node's input, so that the node can be restarted or verified by replaying it."""
