"""The journal as a train describer feed, in Network Rail's format."""
