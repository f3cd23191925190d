"""What is worked out while no run is going on."""
