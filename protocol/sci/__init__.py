"""EULYNX SCI for points, signals and train detection, without I/O. It follows public implementations."""
