"""The program behind tools/reproduce."""
