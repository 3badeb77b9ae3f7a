"""`slpirs.explore()`: the controls around the dashboard."""

from typing import Any

import ipywidgets as widgets

from ..plotting.style import SCHEMES
from ..simulation import exploration
from ..simulation.exploration import View
from .dashboard import Dashboard, readout
from .sliders import Screen, control, warning

CONSTELLATIONS = ("4-QAM", "16-QAM", "64-QAM", "256-QAM", "2-PSK", "4-PSK", "8-PSK", "16-PSK")


class Explorer(widgets.VBox):
    """Sliders for η, M and noise on one channel of the paper's scenario. `controls` holds them by name."""

    def __init__(self) -> None:
        start, self._trial, self._dashboard, self.screen = View(), 0, Dashboard(), Screen()
        self.controls = {
            "eta": control("η", start.eta, -4, 0, 0.125, log=True),
            "n_elements": control("M", start.n_elements, 0, 128, 1),
            "noise_dbw": control("Noise (dBW)", start.noise_dbw, *exploration.NOISE_RANGE, 0.5),
            "constellation": widgets.Dropdown(
                options=CONSTELLATIONS, value=start.constellation, layout={"width": "7em"}
            ),
            "scheme": widgets.Dropdown(
                options=[(look.label, name) for name, look in SCHEMES.items()], value=start.scheme
            ),
        }
        self.controls["noise_dbw"].readout_format = ".1f"
        self.button = widgets.Button(description="New channel")
        self.readout = widgets.HTML().add_class("slpirs-readout")
        self.explanation = widgets.HTML().add_class("slpirs-explanation")
        for name, widget in self.controls.items():
            widget.add_class(f"slpirs-{name}").observe(self._update, "value")
        self.button.on_click(self._next_channel)
        *sliders, constellation, scheme = self.controls.values()
        rows = [widgets.HBox(sliders), widgets.HBox([constellation, scheme, self.button, self.screen.status])]
        super().__init__([*rows, self.screen.image, self.readout, self.explanation], layout={"max_width": "920px"})
        self.add_class("slpirs-explorer")
        self._update()

    def _next_channel(self, _: Any) -> None:
        self._trial += 1
        self._update()

    def _update(self, _: Any = None) -> None:
        view = View(**{name: widget.value for name, widget in self.controls.items()}, trial=self._trial)
        self.controls["eta"].disabled = view.scheme != "slp-irs"
        with self.screen.busy():
            self.screen.image.value = self._dashboard.render(view)
            self.readout.value = readout(view)
            fault = exploration.solved(view).fault
            self.explanation.value = f'<div style="line-height: 1.3">{warning(fault)}</div>' if fault else ""


def explore() -> Explorer:
    """Return the explorer. End a notebook cell with this call to show it."""
    return Explorer()
