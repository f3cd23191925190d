"""The server's side of STOMP 1.0, 1.1 and 1.2, for one topic that is only read."""
