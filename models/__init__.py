"""Finance: markets, portfolio models, plug-ins, and the study that chooses among them."""
