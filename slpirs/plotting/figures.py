"""Figs. 2 to 5. Each is drawn from its table alone."""

import io
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from IPython.display import Image as Shown
from matplotlib.ticker import MaxNLocator, NullLocator
from PIL import Image

from ..files import bundle
from ..files.disk import PathLike, replacing, writable_folder
from .style import BER_LABEL, NOISE_LABEL, Picture, looks, new_picture

BER_STEMS = {"QAM": "fig2_ber_qam", "PSK": "fig3_ber_psk"}
CONVERGENCE_STEM, ELEMENTS_STEM = "fig4_convergence", "fig5_ber_vs_elements"
STEMS = (*BER_STEMS.values(), CONVERGENCE_STEM, ELEMENTS_STEM)


def _count(rows: pd.DataFrame) -> str:
    return f"{rows['trials'].min():,} trials"


def ber_curves(panel: Any, rows: pd.DataFrame, axis: str, floor: float) -> None:
    """Draw each scheme's BER and interval against the column `axis`, down to `floor` at most."""
    for scheme, look in looks(rows["scheme"].unique()).items():
        curve = rows[rows["scheme"] == scheme].sort_values(axis)
        ber, low, high = (curve[column].clip(lower=1e-300) for column in ("ber", "ber_low", "ber_high"))
        panel.plot(curve[axis], ber, **look)
        panel.fill_between(curve[axis], low, high, color=look["color"], alpha=0.2, linewidth=0)
    lowest = min(max(rows["ber_low"].min() / 2, floor), max(rows["ber"].max(), 1e-290) / 100)
    panel.set(ylim=(lowest, 1), yscale="log", ylabel=BER_LABEL)
    panel.yaxis.set_minor_locator(NullLocator())


def legend_below(picture: Picture, panel: Any, columns: int) -> Picture:
    """Put a panel's legend under the picture, where it hides no curve."""
    picture.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=columns, frameon=False)
    return picture


def ber_vs_noise(table: pd.DataFrame, floor: float = 1e-7) -> Picture:
    """Draw Fig. 2 or 3, with a panel for each constellation and M in the table."""
    groups = list(table.groupby(["constellation", "n_elements"], sort=False))
    picture, panels = new_picture(6.0, 4.9, columns=len(groups))
    for panel, ((constellation, n_elements), rows) in zip(panels, groups, strict=True):
        ber_curves(panel, rows, "noise_dbw", floor)
        panel.set_title(f"{constellation}, M = {n_elements}; {_count(rows)}, 95% intervals shaded", fontsize=11)
        panel.set_xlabel(NOISE_LABEL)
    return legend_below(picture, panels[0], 2 * len(groups))


def convergence(table: pd.DataFrame) -> Picture:
    """Draw Fig. 4."""
    groups = list(table.groupby(["constellation", "n_elements"], sort=False))
    picture, panels = new_picture(6.0, 4.4, columns=len(groups))
    for panel, ((constellation, n_elements), rows) in zip(panels, groups, strict=True):
        look, rounds = looks(["slp-irs"])["slp-irs"], rows["round"]
        band = {"color": look["color"], "linewidth": 0}
        panel.plot(rounds, rows["f"], **look | {"label": look["label"] + ": mean"})
        panel.fill_between(rounds, rows["f_low"], rows["f_high"], alpha=0.4, label="95% interval of the mean", **band)
        panel.fill_between(rounds, rows["f_p10"], rows["f_p90"], alpha=0.1, label="Middle 80% of the trials", **band)
        panel.set(xlabel="Round k", ylabel="Objective f (√mW)")
        panel.set_title(f"{constellation}, M = {n_elements}; {_count(rows)}", fontsize=11)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        panel.legend(frameon=False)
    return picture


def ber_vs_elements(table: pd.DataFrame, floor: float = 1e-12) -> Picture:
    """Draw Fig. 5, with a panel for each constellation and noise level in the table."""
    groups = list(table.groupby(["constellation", "noise_dbw"], sort=False))
    columns = min(len(groups), 2)
    picture, panels = new_picture(4.6 if columns > 1 else 6.4, 4.4, -(-len(groups) // columns), columns)
    for index, ((constellation, noise), rows) in enumerate(groups):
        ber_curves(panels[index], rows, "n_elements", floor)
        title = f"({chr(97 + index)}) {constellation}, σ² = {noise:g} dBW".replace("= -", "= −")
        panels[index].set_title(f"{title}\n{_count(rows)}, 95% intervals shaded", fontsize=11)
        panels[index].set(xlabel="IRS elements M", xticks=sorted(set(rows["n_elements"])))
    for unused in panels[len(groups) :]:
        unused.remove()
    return legend_below(picture, panels[0], 2)


def draw(stem: str, table: pd.DataFrame) -> Picture:
    """Draw the figure of this stem."""
    return {CONVERGENCE_STEM: convergence, ELEMENTS_STEM: ber_vs_elements}.get(stem, ber_vs_noise)(table)


def figure_files(folder: Path, stem: str) -> tuple[Path, Path, Path]:
    """Return where a figure's PNG, PDF and CSV lie."""
    return folder / f"{stem}.png", folder / f"{stem}.pdf", folder / "data" / f"{stem}.csv"


def save(stem: str, table: pd.DataFrame, out_dir: PathLike) -> Picture:
    """Write the table, then draw the figure from that file and write it as PNG and vector PDF."""
    png, pdf, csv = figure_files(writable_folder("out_dir", out_dir), stem)
    writable_folder("out_dir", csv.parent)
    with replacing(csv) as file:
        table.to_csv(file, index=False, lineterminator="\n", float_format="%.9g")
    picture = draw(stem, pd.read_csv(csv))
    with replacing(png) as file:
        picture.savefig(file, format="png", dpi=200, metadata={"Software": None})
    with replacing(pdf) as file, matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        picture.savefig(file, format="pdf", metadata={"CreationDate": None})
    return picture


def published_table(stem: str) -> pd.DataFrame:
    """Return the numbers behind a published figure."""
    return pd.read_csv(figure_files(bundle.folder("figures"), stem)[2])


def beside_published(picture: Picture, stem: str) -> Shown:
    """Return one image with this run's picture first, and the published one to its right or below it."""
    if not figure_files(bundle.folder("figures"), stem)[2].exists():  # `make paper` can start from nothing
        return Shown(picture.png())
    ours = Image.open(io.BytesIO(picture.png()))
    published = Image.open(io.BytesIO(draw(stem, published_table(stem)).png()))
    corner = (0, ours.height + 20) if ours.width > 700 else (ours.width + 20, 0)
    size = max(ours.width, corner[0] + published.width), max(ours.height, corner[1] + published.height)
    both, file = Image.new("RGB", size, "white"), io.BytesIO()
    both.paste(ours)
    both.paste(published, corner)
    both.save(file, "png")
    return Shown(file.getvalue())
