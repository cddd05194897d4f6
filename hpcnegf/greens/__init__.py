"""Containers for Green's functions, and the diagrams made of them."""
