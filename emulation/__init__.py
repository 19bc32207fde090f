"""The two networks: the Mininet testbed and the simulated one."""
