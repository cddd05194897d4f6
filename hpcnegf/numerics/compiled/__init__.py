"""What the compiled kernels of all schemes share: the compiler, its cache and vector lanes."""
