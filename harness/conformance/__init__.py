"""The conformance suite: plays the other side against an implementation, and judges it by the specification."""
