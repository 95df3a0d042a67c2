"""Readers of pulse radars' files, one module to a format."""
