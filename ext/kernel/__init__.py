"""What every input of a node passes through: its timers, its mailbox and its input recorder."""
