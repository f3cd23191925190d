"""What is on the wire: field telegrams and bus messages. No sockets."""
