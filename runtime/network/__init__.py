"""The ZeroMQ sockets of a run on one machine, and the file that says where they are."""
