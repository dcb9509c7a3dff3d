"""The local filter, the federated merge and the fit of the noise model."""
