"""From a source of returns or comparisons to the index, and who made it."""
