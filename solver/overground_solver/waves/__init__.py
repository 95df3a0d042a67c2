"""Spherical vector waves and their plane-wave spectra.

Equations (A1), (A2), ... are those of docs/method-antenna.md, which also names "the paper".
"""
