"""The Fourier grid of a steady state, its functions and its solver."""
