"""EULYNX SCI for points, signals, train detection and crossings, without I/O. It follows public implementations."""
