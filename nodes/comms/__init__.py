"""The communication computer: checks telegrams, tracks trains and passes commands on."""
