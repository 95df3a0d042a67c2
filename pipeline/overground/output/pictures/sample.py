"""The picture of a sample: some of its spectra, and how two of its parameters are spread."""

from matplotlib.figure import Figure

from overground.output.base import Request
from overground.output.labels import DOUBT_COLOUR, Scale, described
from overground.output.pictures.curves import draw_curves
from overground.output.selection import sampled_parameters, shown_ports

_SHOWN_SPECTRA = 20
_SHOWN_CASES = 2000


def draw_sample(figure: Figure, request: Request) -> None:
    """Draw the first cases, or the picked case among those that follow it."""
    result = request.selection.narrow(request.whole)
    picks = request.selection.picks
    first = picks.get("sample", 0)
    cases = result.isel(sample=slice(first, first + _SHOWN_CASES))
    ports = shown_ports(result, picks)
    count = 1 if "sample" in picks else _SHOWN_SPECTRA
    spectra = cases["s"].isel(ports).isel(sample=slice(count)).load().sortby("frequency")

    figure.set_size_inches(13, 4.2)
    *spectrum_panels, scatter = figure.subplots(1, 3)
    curves = {f"sample {first + row}": spectrum for row, spectrum in enumerate(spectra)}
    draw_curves(spectrum_panels, curves, "frequency")

    names = sampled_parameters(result)
    x, y = (cases[name] for name in [*names, "sample", "sample"][:2])
    x_scale, y_scale = Scale.of(x), Scale.of(y)
    scatter.plot(x_scale(x), y_scale(y), ".", markersize=2)
    scatter.set(xlabel=x_scale.label, ylabel=y_scale.label, title=f"{len(x):,} of the cases")
    if "sample" in picks:
        scatter.plot(x_scale(x[0]), y_scale(y[0]), "o", color=DOUBT_COLOUR)
        values = "; ".join(described(cases[name][0]) for name in names)
        figure.suptitle(f"Simulated sample {first}: {values}")
    else:
        total = request.whole.sizes["sample"]
        figure.suptitle(f"{len(spectra)} of {total:,} simulated spectra, without noise")
