"""The model, the evaluator and the placement policies. Pure: no I/O and no OpenFlow."""
