"""Antennas in free space: meshes, feeds, the method of moments and the GSM."""
