"""The input file: its keys, and the objects that they describe."""
