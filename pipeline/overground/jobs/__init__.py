"""The jobs: gsm, sweep, sample, ground_matrix and invert."""
