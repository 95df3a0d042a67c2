"""Traces in time, from the spectra of a sweep, a sample or an inversion."""
