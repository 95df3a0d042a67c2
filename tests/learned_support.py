"""Simulated recordings of an antenna that the learned model is told nothing about."""

import numpy as np

import overground
from support import METAL, between, noise, write_touchstone

SLAB = {"top_eps_r": 2.6, "top_thickness": 0.03}
TWO_LAYERS = [{"name": "top", "sigma": 0.005}, {"name": "base", "sigma": 0.02}]
RANGES = {"top_eps_r": (3, 9), "top_thickness": (0.02, 0.1), "base_eps_r": (2, 20)}


class Bench:
    """An antenna behind a mismatched cable, held over plates, a slab and two-layer grounds.

    `inside` is how far the antenna's lowest point lies above its housing's underside.
    """

    def __init__(self, antenna, band, clearances, inside=0.0, noise_level=3e-4):
        self.clearances, self.inside = clearances, inside
        heights = tuple(np.add(clearances, inside).tolist())

        def model(layers, **ranges):
            sample = {"count": 10_000, "parameters": between(clearance=heights, **ranges)}
            keys = {"antenna": antenna, "frequency": band, "ground": {"layers": layers}}
            solver = {"tolerance": 1e-4, "mesh_error": False}
            return overground.forward_model(keys | {"sample": sample, "solver": solver})

        self.over_metal = model(
            [{"name": "top"}, *METAL], top_eps_r=(1, 3), top_thickness=(0, 0.03)
        )
        self.over_ground = model(TWO_LAYERS, **RANGES)
        self.frequencies, self.s_free = self.over_metal.frequencies, self.over_metal.s_free
        echo = self.over_metal(clearance=np.mean(heights), top_eps_r=1, top_thickness=0)
        self.noise = noise_level * abs(echo - self.s_free)[:, -1, 0].max()
        self.seed = 0

    def through_cable(self, s):
        cable = np.exp(-2j * np.pi * self.frequencies * 0.4e-9)[:, None, None]
        return 0.1 + 0.8 * cable * s / (1 - 0.1j * cable * s)

    def exact(self, clearance, **values):
        """Return s[..., frequency, out, in] over two layers, or over a slab if no base is given."""
        model = self.over_ground if "base_eps_r" in values else self.over_metal
        return self.through_cable(model(clearance=np.add(clearance, self.inside), **values))

    def noisy(self, s):
        self.seed += 1
        return s + noise(s.shape, self.noise, self.seed)

    def write(self, name, s):
        path = f"{name}.s{s.shape[-1]}p"
        return write_touchstone(path, self.frequencies, self.noisy(s))

    def sky(self):
        return self.write("sky", self.through_cable(self.s_free))

    def plates(self, heights):
        return [
            {
                "file": self.write(f"plate{n}", self.exact(h, top_eps_r=1, top_thickness=0)),
                "height": h,
            }
            for n, h in enumerate(np.asarray(heights).tolist())
        ]

    def slabs(self, clearances):
        slab = {"eps_r": SLAB["top_eps_r"], "thickness": SLAB["top_thickness"]}
        return [
            {
                "file": self.write(f"slab{n}", self.exact(h, **SLAB)),
                "clearance": h,
                "layers": [dict(slab), *METAL],
            }
            for n, h in enumerate(clearances)
        ]

    def grounds(self, values):
        """Return a standard for each case of `values`."""
        standards = []
        for n, s in enumerate(self.exact(**values)):
            case = {name: float(column[n]) for name, column in values.items()}
            top = {"eps_r": case["top_eps_r"], "thickness": case["top_thickness"], "sigma": 0.005}
            layers = [top, {"eps_r": case["base_eps_r"], "sigma": 0.02}]
            file = self.write(f"ground{n}", s)
            standards.append({"file": file, "clearance": case["clearance"], "layers": layers})
        return standards

    def study(self, antenna, calibration=None, **tables):
        """Return a study that seeks the clearance and all of RANGES."""
        invert = {"parameters": between(clearance=self.clearances, **RANGES)}
        keys = {"antenna": {"kind": "learned"} | antenna, "ground": {"layers": TWO_LAYERS}}
        if calibration:
            keys["calibration"] = calibration
        return keys | {"invert": invert} | tables


def roads(clearances, seed):
    """Return two-layer grounds with a clear contrast, one at each clearance."""
    random, count = np.random.default_rng(seed), len(clearances)
    top = random.uniform(3.5, 8.5, count)
    contrast = np.resize([2, 0.5], count) * random.uniform(0.85, 1.15, count)
    return {
        "clearance": np.array(clearances, float),
        "top_eps_r": top,
        "top_thickness": random.uniform(0.03, 0.09, count),
        "base_eps_r": np.clip(top * contrast, 2.2, 19),
    }
