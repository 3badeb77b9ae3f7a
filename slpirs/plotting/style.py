"""One look for each scheme, and a figure that needs neither pyplot nor global settings."""

import io
from typing import Any, NamedTuple

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

# Okabe and Ito's colours suit colour-blind readers; markers and dashes keep the curves apart in grey.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "0.35"
NOISE_LABEL, BER_LABEL = "Noise power σ² (dBW)", "Bit error rate"


class Look(NamedTuple):
    """How a curve is drawn."""

    label: str
    color: str
    marker: str
    linestyle: Any
    markerfacecolor: str = "white"


SCHEMES = {
    "zf": Look("ZF, no IRS", GREY, "v", ":"),
    "slp": Look("SLP, no IRS", ORANGE, "s", "--"),
    "olb-irs": Look("OLB-IRS", GREEN, "^", "-."),
    "slp-irs": Look("SLP-IRS, Algorithm 1", BLUE, "o", "-"),
    "zf-irs": Look("ZF-IRS (not in the paper)", PURPLE, "X", (0, (1, 1)), PURPLE),
    "slp-irs-joint": Look("SLP-IRS, joint (not in the paper)", RED, "D", (0, (6, 1.5)), RED),
}
_OTHERS = [("black", "P", "-"), (SKY, "*", "--"), ("#8C510A", "<", "-."), ("#5E3C99", ">", ":"), ("#7F8C00", "p", "-")]


def looks(names: Any) -> dict[str, dict[str, Any]]:
    """Return matplotlib options for each curve: a scheme's own look, or the next spare one."""
    others = [name for name in names if name not in SCHEMES]
    spare = {name: Look(name, *_OTHERS[i % len(_OTHERS)]) for i, name in enumerate(others)}
    return {name: (SCHEMES | spare)[name]._asdict() | {"markersize": 5, "linewidth": 1.4} for name in names}


class Picture(Figure):
    """A matplotlib figure that shows itself in a notebook."""

    def png(self) -> bytes:
        """Return the picture at screen size."""
        file = io.BytesIO()
        self.savefig(file, format="png", dpi=90, metadata={"Software": None})
        return file.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png()

    def __repr__(self) -> str:
        return "<Picture>"


def new_picture(width: float = 6.2, height: float = 4.0, rows: int = 1, columns: int = 1) -> tuple[Picture, list[Any]]:
    """Return a picture and its gridded panels, each of this size in inches."""
    picture = Picture((width * columns, height * rows), layout="constrained")
    FigureCanvasAgg(picture)
    panels = list(picture.subplots(rows, columns, squeeze=False).flat)
    for panel in panels:
        panel.grid(color="0.9", linewidth=0.7)
        panel.set_axisbelow(True)
    return picture, panels
