"""Reading and drawing results."""
