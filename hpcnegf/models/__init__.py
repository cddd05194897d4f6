"""Lattices, fields, densities of states, leads and self-energies."""
