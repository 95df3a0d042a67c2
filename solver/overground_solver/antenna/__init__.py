"""Antennas in free space: meshes, feeds, the method of moments and the GSM.

Equations (A1), (A2), ... are those of docs/method-antenna.md, which also names "the paper".
"""
