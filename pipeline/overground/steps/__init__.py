"""What an inversion runs, in the order of `features.STEPS`."""
