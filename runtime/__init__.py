"""What drives the nodes: clocks, sockets, processes and files."""
