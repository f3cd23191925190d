"""The `blockpost` command: argument parsing and printing only."""
