"""Spherical vector waves and their plane-wave spectra."""
