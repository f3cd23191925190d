"""Serves the train describer feed over STOMP, in a process beside the run."""
