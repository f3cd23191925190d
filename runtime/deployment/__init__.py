"""Nodes on hosts of their own: the file that says where, and how they find, trust and time each other."""
