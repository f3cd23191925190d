"""What Blockpost's Modbus registers mean. The frames themselves are left to pymodbus."""
