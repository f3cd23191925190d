"""The principles test: cases generated from a control table, and run on any interlocking."""
