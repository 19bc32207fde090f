"""The Mininet testbed. It runs as a process in network, process and mount namespaces of its own."""
