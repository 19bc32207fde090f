"""Readers of the topologies and traces that users bring. Each reports what it had to assume."""
