"""Compiled loops on plain arrays. No objects, MPI or files."""
