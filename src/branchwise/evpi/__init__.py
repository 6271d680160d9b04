"""The value of information: nodal EVPI, marginal EVPI and VSS."""
