"""A dynamic operating envelope: the law, and the operator's model of the feeder."""
