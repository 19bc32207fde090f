"""The control loop, the OpenFlow app, and the interface that a network offers the loop."""
