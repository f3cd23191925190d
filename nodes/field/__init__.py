"""The railway itself: the interlocking, the trackside and the trains. It alone knows the truth."""
