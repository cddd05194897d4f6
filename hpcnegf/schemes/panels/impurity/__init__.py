"""Panels for a site that is solved by pseudo-particles."""
