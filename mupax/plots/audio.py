"""Sound: a spectrogram, with time across and frequency upwards."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mupax.plots import images
from mupax.plots.colours import grey, pixels_of
from mupax.plots.content import InputView, Map

MOST_TICKS = 7


def draw(figure: Figure, view: InputView, maps: Sequence[Map]) -> None:
    rows, columns = view.shape
    axes = images.panels(figure, grey(pixels_of(view.channels)), maps, 0.8, numbered=True)
    hertz = None if view.hertz is None else np.asarray(view.hertz, float)
    for panel in axes:
        if hertz is None or hertz[0] <= hertz[-1]:
            panel.set_ylim(-0.5, rows - 0.5)
        if hertz is not None:
            places, kilohertz = _frequency_ticks(hertz)
            panel.set_yticks(places, [f"{one:g}" for one in kilohertz])
        if view.seconds is not None:
            start, end = view.start, view.start + view.seconds
            times = np.asarray(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(start, end))
            times = times[(times >= start) & (times <= end)]
            places = (times - start) / view.seconds * columns - 0.5
            panel.set_xticks(places, [f"{one:g}" for one in times])
        panel.set_xlabel("time (frames)" if view.seconds is None else "time (s)", labelpad=1)
        if panel.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            panel.set_ylabel("frequency (band)" if hertz is None else "frequency (kHz)")


def _frequency_ticks(hertz: np.ndarray) -> tuple[list[float], list[float]]:
    """Rows and kilohertz of round frequencies that lie well apart, on any scale."""
    order = np.argsort(hertz)
    places: list[float] = []
    chosen = []
    for one in 2.0 ** np.arange(8, -5, -1):
        place = float(np.interp(1000 * one, hertz[order], order))
        apart = not places or abs(place - places[-1]) >= len(hertz) / (MOST_TICKS + 3)
        if hertz.min() <= 1000 * one <= hertz.max() and apart:
            places.append(place)
            chosen.append(float(one))
    if len(places) < 2:
        return [0, len(hertz) - 1], [float(f"{one / 1000:.3g}") for one in hertz[[0, -1]]]
    return places, chosen
