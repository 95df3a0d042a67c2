"""W, the ground's reflection as a matrix on a basis of waves or of currents."""

from dataclasses import dataclass, replace

import numpy as np

from overground_solver.common import Array
from overground_solver.ground.path import Path, Probes
from overground_solver.waves.modes import Modes, modes_up_to
from overground_solver.waves.spherical import plane_wave_spectra


@dataclass(frozen=True, eq=False)
class Term:
    """Σ g[factors[j]]·p pᵀ over j and over the rows p of spectra[j], on the basis functions `columns`."""

    spectra: Array
    factors: Array
    columns: Array


@dataclass(frozen=True, eq=False)
class GroundOperator:
    """W as a linear function of g, the values of ρ·exp(−2jkch) at all TE nodes and then all TM nodes."""

    size: int
    factor_count: int
    terms: list[Term]

    def matrix(self, g: Array) -> Array:
        matrix = np.zeros((self.size, self.size), complex)
        for term in self.terms:
            rows = (term.spectra * np.sqrt(g[term.factors, None, None])).reshape(
                -1, len(term.columns)
            )
            matrix[np.ix_(term.columns, term.columns)] += rows.T @ rows
        return matrix

    def apply(self, g: Array, vectors: Array) -> Array:
        """W(g[:, i]) @ vectors[:, i] for each column i."""
        result = np.zeros(vectors.shape, complex)
        for term in self.terms:
            rows = term.spectra.reshape(-1, len(term.columns))
            waves = (rows @ vectors[term.columns]).reshape(*term.spectra.shape[:2], -1)
            waves *= g[term.factors, None]
            result[term.columns] += rows.T @ waves.reshape(len(rows), -1)
        return result

    def table(self, vectors: Array) -> Array:
        """M[j], such that Vᵀ W V = Σ g[j]·M[j]."""
        count = vectors.shape[1]
        waves: dict[bytes, tuple[Array, list[Array]]] = {}
        for (
            term
        ) in self.terms:  # terms on the same nodes are joined, to make fewer and larger products
            projected = term.spectra.reshape(-1, len(term.columns)) @ vectors[term.columns]
            entry = waves.setdefault(term.factors.tobytes(), (term.factors, []))
            entry[1].append(projected.reshape(*term.spectra.shape[:2], count))
        table = np.zeros((self.factor_count, count, count), complex)
        for factors, parts in waves.values():
            joined = np.concatenate(parts, axis=1)
            table[factors] += joined.swapaxes(1, 2) @ joined
        return table

    def rescaled(self, scale: Array) -> "GroundOperator":
        """diag(scale) W diag(scale)."""
        return replace(
            self, terms=[replace(t, spectra=t.spectra * scale[t.columns]) for t in self.terms]
        )


def spherical_operator(modes: Modes, path: Path) -> GroundOperator:
    """The paper's W, as a single integral for each azimuthal order."""
    spectra = (plane_wave_spectra(modes, path.cosines) * np.sqrt(path.weights)[:, None]).reshape(
        -1, 1, len(modes)
    )
    blocks = [np.flatnonzero(modes.block == block) for block in np.unique(modes.block)]
    factors = np.arange(len(spectra))
    terms = [
        Term(np.ascontiguousarray(spectra[:, :, columns]), factors, columns) for columns in blocks
    ]
    return GroundOperator(len(modes), len(spectra), terms)


def spherical_probes(l_max: int) -> Probes:
    """The diagonal of W for a low, a middle and the highest degree, which grow fastest along the path."""
    modes = modes_up_to(l_max)
    degrees = np.isin(modes.degree, [1, (l_max + 1) // 2, l_max])
    chosen = modes[
        np.flatnonzero(degrees & modes.tm & ~modes.odd & (modes.order % modes.degree <= 1))
    ]
    return lambda cosines: np.asarray(plane_wave_spectra(chosen, cosines)[1] ** 2)
