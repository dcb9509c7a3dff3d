"""Topics, QoS and message fields, as plain data that nodes and bags share."""
