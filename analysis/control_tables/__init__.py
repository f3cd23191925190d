"""The control table as an engineer reads it: by name, as text, CSV, JSON and a page."""
