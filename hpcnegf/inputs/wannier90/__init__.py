"""The files that Wannier90 and its neighbours write."""
