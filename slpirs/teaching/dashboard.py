"""The explorer's picture and readout."""

import io
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.ticker import MaxNLocator, NullLocator
from PIL import Image

from ..model.channel import complex_normal
from ..model.constellation import QAM, as_constellation
from ..model.design import Design
from ..model.units import dbw_to_mw
from ..plotting.style import BLUE, GREY, NOISE_LABEL, RED, SCHEMES, SKY, Picture, looks
from ..simulation import exploration
from ..simulation.exploration import View
from . import sketches

_ROUNDS = {"slp-irs": "f by round (√mW)", "slp-irs-joint": "−margin by stage (√mW)", "olb-irs": "−SINR by round"}


class Dashboard:
    """Four panels. The figure is kept between views, and a change of noise repaints only the clouds and a mark."""

    def __init__(self) -> None:
        self._figure = Picture((10.0, 3.9), dpi=90)
        self._canvas = FigureCanvasAgg(self._figure)
        self._design: Design | None = None
        self._kind: tuple[str, str] | None = None
        self._n_elements = 0
        self._background: Any = None

    def render(self, view: View) -> bytes:
        """Return the view as a PNG."""
        design, noise = exploration.solved(view).design, dbw_to_mw(view.noise_dbw)
        if self._kind != (view.constellation, view.scheme):
            self._lay_out(view)
        if design is not self._design or view.n_elements != self._n_elements:
            self._show_design(view, design)
        samples = complex_normal(np.random.default_rng(0), (12, *design.symbols.shape))
        for line, points in (
            (self._clouds, design.received + np.sqrt(noise) * samples),
            (self._points, design.received),
        ):
            scaled = sketches.in_spacings(design, points).ravel()
            line.set_data(scaled.real, scaled.imag)
        self._mark.set_xdata([view.noise_dbw] * 2)
        self._spot.set_data([view.noise_dbw], [max(design.ber(noise), 1e-8)])
        self._canvas.restore_region(self._background)
        for artist in (self._clouds, self._points, self._mark, self._spot):
            self._figure.draw_artist(artist)
        file = io.BytesIO()
        Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB").save(file, "png", compress_level=2)
        return file.getvalue()

    def _lay_out(self, view: View) -> None:
        self._figure.clear()
        self._kind, self._design = (view.constellation, view.scheme), None
        boxes = [(0.05, 0.12, 0.32, 0.8), (0.44, 0.27, 0.29, 0.65), (0.81, 0.62, 0.18, 0.3), (0.81, 0.12, 0.18, 0.3)]
        plane, ber, self._rounds, self._surface = panels = [self._figure.add_axes(box) for box in boxes]

        constellation = as_constellation(view.constellation)
        reach, unit = (constellation.levels[-1] + 3, "d") if isinstance(constellation, QAM) else (2.5, "mean |y|")
        sketches.boundaries(plane, constellation, reach)
        plane.set(title="Received points of all users, with noise", xlabel=f"Re y / {unit}", ylabel=f"Im y / {unit}")
        plane.locator_params(integer=True, nbins=8)
        (self._clouds,) = plane.plot([], [], ".", color=SKY, markersize=2.5, animated=True)
        (self._points,) = plane.plot([], [], "o", color=BLUE, markersize=3.5, animated=True)

        self._curves = {}
        for name, look in looks(dict.fromkeys([*exploration.BASELINES, view.scheme])).items():
            emphasis: dict[str, Any] = {"linewidth": 2.2} if name == view.scheme else {}
            (self._curves[name],) = ber.plot([], [], **look | emphasis, markevery=1 if name == "olb-irs" else 5)
        ber.set(
            title="BER on this channel", xlabel=NOISE_LABEL, xlim=exploration.NOISE_RANGE, yscale="log", ylim=(1e-8, 1)
        )
        ber.set_yticks(10.0 ** np.arange(-8, 1, 2), ["1e−8", "1e−6", "1e−4", "1e−2", "1"])  # plain text draws fastest
        ber.yaxis.set_minor_locator(NullLocator())
        ber.grid(color="0.9")
        ber.legend(loc="upper center", bbox_to_anchor=(0.5, -0.19), ncols=2, fontsize=8, frameon=False, columnspacing=1)
        self._mark = ber.axvline(0, color=GREY, linewidth=1, animated=True)
        (self._spot,) = ber.plot([], [], "o", color=RED, markersize=8, clip_on=False, animated=True)

        (self._history,) = self._rounds.plot([], [], ".-", color=SCHEMES[view.scheme].color)
        self._rounds.set_title(_ROUNDS.get(view.scheme, "No rounds in this scheme"))
        self._rounds.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        self._rounds.yaxis.set_major_locator(MaxNLocator(3))
        (self._phases,) = self._surface.plot([], [], ".", color=BLUE)
        self._surface.set(title="IRS phases" if "irs" in view.scheme else "No IRS in this scheme", xlabel="Element")
        self._surface.set(ylim=(-3.5, 3.5), yticks=[-np.pi, 0, np.pi], yticklabels=["−π", "0", "π"])
        self._surface.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        for panel in panels:
            panel.set_title(panel.get_title(), fontsize=10, y=1)
            panel.tick_params(labelsize=9)

    def _show_design(self, view: View, design: Design) -> None:
        for name, curve in exploration.curves(view).items():
            self._curves[name].set_data(curve[0], np.maximum(curve[1], 1e-30))
        self._history.set_data(np.arange(design.iterations) + 1, design.history)
        self._rounds.relim()
        self._rounds.autoscale_view()
        self._phases.set_data(np.arange(len(design.theta)) + 1, np.angle(design.theta))
        self._surface.set_xlim(0, len(design.theta) + 1)
        self._canvas.draw()
        self._design, self._n_elements = design, view.n_elements
        self._background = self._canvas.copy_from_bbox(self._figure.bbox)


def readout(view: View) -> str:
    """Return the margin, the BER and the solve time as HTML."""
    design, seconds, _ = exploration.solved(view)
    return (
        f"Channel {view.trial} · margin <b>{design.margin:.4f}</b> √mW · "
        f"BER <b>{design.ber(dbw_to_mw(view.noise_dbw)):.2e}</b> · "
        f"solved in <b>{1e3 * seconds:.1f}</b> ms"
    )
