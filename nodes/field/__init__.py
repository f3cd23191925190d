"""The railway itself: trains, interlocking and automatic block. It alone knows the truth."""
