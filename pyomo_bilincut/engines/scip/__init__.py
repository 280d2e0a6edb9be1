"""SCIP: its engine, and the guards against its faults."""
