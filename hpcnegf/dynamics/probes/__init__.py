"""What is measured during a propagation."""
