"""Reading users' files: bytes, text, tables of numbers and stored arrays."""
