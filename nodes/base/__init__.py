"""What all nodes share: their interface, their wiring, the element tables and the records that they write."""
