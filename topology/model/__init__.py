"""The railway as checked, ready data. Nothing here reads or writes a file."""
