"""Antenna and ground together: dense, reduced and full-wave S-parameters."""
