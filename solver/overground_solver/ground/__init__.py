"""Layered ground: materials, Fresnel coefficients, integration paths and W."""
