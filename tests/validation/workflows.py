"""The errors that the workflows print. Their figures are in docs/validation.md."""

import re

from validation.antennas import workflow


def pavement():
    figures = re.findall(r"error ([\d.]+) mm rms, step ([\d.]+)", workflow("pavement"))
    (unsmoothed, _), (smoothed, step) = [map(float, pair) for pair in figures]
    yield "Pavement: thickness error before smoothing, mm rms", unsmoothed, 3
    yield "Pavement: thickness error after smoothing, mm rms", smoothed, min(1, unsmoothed)
    yield "Pavement: error of the smoothed 20 mm step, mm", abs(step - 20), 2


def soil_moisture():
    error = re.search(r"Moisture: error ([\d.]+)", workflow("soil_moisture"))[1]
    yield "Drone flight: moisture error, rms", float(error), 0.02


def surrogate():
    error = re.search(r"Test error in moisture: ([\d.]+)", workflow("surrogate"))[1]
    yield "Surrogate: test error in moisture, rms", float(error), 0.02


CHECKS = [pavement, soil_moisture, surrogate]
