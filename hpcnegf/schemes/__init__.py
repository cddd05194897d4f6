"""The ways to discretise time. Each implements `greens.scheme`, and none knows another."""
