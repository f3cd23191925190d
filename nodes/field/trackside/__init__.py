"""Train detection, point machines, signals and barriers. They know their orders and where wheels are, and they fail."""
