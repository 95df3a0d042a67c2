"""The calibration's report in words: how each standard fares when the antenna has not seen it."""

import numpy as np

from overground.antennas.learned.knowledge import Knowledge
from overground_solver.common import Mask

WELL_KNOWN = 0.03  # a stated value that is good to this fraction can test the antenna
SURPRISING = 4  # standard deviations
POOR_MISFIT = 0.25  # of the echo; careful recordings over flat, known grounds reach a few per cent
STRAY_MISFIT = 5  # times the usual one, after allowing for how unlike the others a standard is


def _is_tested(knowledge: Knowledge) -> Mask:
    """Return the rows whose stated value is known well enough to judge the antenna by."""
    report = knowledge.report
    is_known = report.stated_std <= np.maximum(report.left_out_std, WELL_KNOWN * report.stated)
    return np.asarray(is_known & np.isfinite(report.left_out))


def _rows(knowledge: Knowledge, ending: str) -> Mask:
    """Return the tested rows of one property."""
    named = np.array([name.endswith(ending) for name in knowledge.report.row_parameter])
    return np.asarray(named & _is_tested(knowledge))


def _outcome(knowledge: Knowledge, row: int) -> str:
    """Return a tested value's error, or what any other was refined to."""
    report = knowledge.report
    name, is_length = report.row_parameter[row], knowledge.units[row] == "m"
    if _is_tested(knowledge)[row]:
        error = report.left_out[row] - report.stated[row]
        return f"{name} {1e3 * error:+.1f} mm" if is_length else f"{name} {error:+.2g}"
    refined = report.refined[row]
    return f"{name} refined to " + (f"{1e3 * refined:.1f} mm" if is_length else f"{refined:.3g}")


def summary(knowledge: Knowledge) -> str:
    """Return one or two sentences on how good the antenna is."""
    report, dielectrics = knowledge.report, np.count_nonzero(~knowledge.is_metal)
    if not dielectrics:
        return (
            f"The antenna was learned from {len(knowledge.names)} plates. With no other standard, "
            "its errors in permittivity and thickness could not be tested."
        )
    errors = []
    if (rows := _rows(knowledge, "_eps_r")).any():
        relative = abs(report.left_out / report.stated - 1)[rows]
        errors.append(f"permittivity by {np.median(relative):.1%} (at most {relative.max():.1%})")
    if (rows := _rows(knowledge, "_thickness")).any():
        millimetres = 1e3 * abs(report.left_out - report.stated)[rows]
        errors.append(
            f"thickness by {np.median(millimetres):.1f} mm (at most {millimetres.max():.1f} mm)"
        )
    sentence = (
        f"The antenna was learned from {len(knowledge.names)} standards, "
        f"{dielectrics} of them not bare metal."
    )
    if errors:
        sentence += f" Left out in turn, those missed their stated {' and '.join(errors)}."
    return sentence


def report_lines(knowledge: Knowledge) -> list[str]:
    """Return the summary, and then a line for each standard that is not a bare plate."""
    report, lines = knowledge.report, [summary(knowledge)]
    is_shown = _is_tested(knowledge) | (report.stated_std > 0)
    for index in np.flatnonzero(~knowledge.is_metal):
        rows = np.flatnonzero((report.row_standard == index) & is_shown).tolist()
        errors = [f"echo {report.misfits[index]:.1%}", *(_outcome(knowledge, row) for row in rows)]
        lines.append(f"  {knowledge.names[index]}: {', '.join(errors)}")
    return lines


def suspicions(knowledge: Knowledge) -> list[str]:
    """Return warnings of standards that contradict the others."""
    report = knowledge.report
    typical = np.median(report.misfits)
    if typical > POOR_MISFIT:
        return [
            f"the standards predict one another's echoes only to {typical:.0%}, so the error bars "
            "are wide; check their clearances and layers, and give { mean, std } where unsure"
        ]
    with np.errstate(divide="ignore", invalid="ignore"):
        moved = abs(report.refined - report.stated) / report.stated_std
    missed = abs(report.left_out - report.stated) / np.hypot(report.left_out_std, report.stated_std)
    odd = set(report.row_standard[(moved > SURPRISING - 0.5) | (missed > SURPRISING)].tolist())
    allowed = STRAY_MISFIT * np.maximum(typical, 0.01) * report.remoteness
    odd |= set(np.flatnonzero(report.misfits > allowed).tolist())
    return [
        f"{knowledge.names[index]} disagrees with the other standards; check its clearance and "
        "layers, and that it is the right file"
        for index in sorted(odd)
    ]
