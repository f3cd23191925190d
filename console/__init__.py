"""The dispatcher's console: a client of the bus, or a reader of a journal, that serves one web page."""
