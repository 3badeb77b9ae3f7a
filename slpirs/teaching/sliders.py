"""Controls that redraw one picture in place."""

import html
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import ipywidgets as widgets

from ..plotting.style import Picture


class Screen:
    """A picture and a status line. Both are overwritten, so output neither flickers nor piles up."""

    def __init__(self) -> None:
        self.image = widgets.Image(format="png", layout={"max_width": "100%", "object_fit": "contain"})
        self.status = widgets.HTML().add_class("slpirs-status")

    @contextmanager
    def busy(self) -> Iterator[None]:
        """Say that it is busy while the block runs. An error is shown in its place, where a callback would hide it."""
        self.status.value = "<i>Working …</i>"
        try:
            yield
            self.status.value = ""
        except Exception as error:
            self.status.value = warning(f"That failed: {error}")


def warning(text: str) -> str:
    """Return a warning as HTML."""
    return f'<span style="color: #b3400a">{html.escape(text)}</span>'


def control(label: str, value: float, low: float, high: float, step: float, log: bool = False) -> Any:
    """Return a slider that reports on release. With `log`, the limits and the step are powers of ten."""
    kind = widgets.FloatLogSlider if log else widgets.IntSlider if isinstance(step, int) else widgets.FloatSlider
    layout = {"description": label, "continuous_update": False, "style": {"description_width": "initial"}}
    return kind(value=value, min=low, max=high, step=step, **layout)


def slider(
    draw: Callable[[Any], Picture], label: str, value: float, low: float, high: float, step: float, log: bool = False
) -> Any:
    """Return a slider above the picture `draw(value)`."""
    screen, knob = Screen(), control(label, value, low, high, step, log)

    def update(_: Any = None) -> None:
        with screen.busy():
            screen.image.value = draw(knob.value).png()

    knob.observe(update, "value")
    update()
    return widgets.VBox([widgets.HBox([knob, screen.status]), screen.image], layout={"align_items": "flex-start"})
