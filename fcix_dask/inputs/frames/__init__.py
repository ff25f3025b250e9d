"""Tables and arrays in memory."""
