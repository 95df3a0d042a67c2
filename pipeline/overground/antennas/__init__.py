"""From the [antenna] table to a model that can be evaluated over grounds."""
