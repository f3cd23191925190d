"""The field telegrams between an outstation and its communication computer."""
