"""Measurements in, spectra out. Nothing here knows the ground."""
