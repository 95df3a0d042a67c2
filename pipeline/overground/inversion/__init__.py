"""From measured spectra to parameters: calibration, search, uncertainty and smoothing."""
