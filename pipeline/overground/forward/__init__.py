"""From a study to the forward model that every job shares."""
