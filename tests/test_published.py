"""The published figures, the docs and the stored notebooks agree with the code and each other."""

import io
import json
import re

import nbformat
import numpy as np
import pandas as pd
import pytest
from PIL import Image

from scripts import claims, smoothing
from scripts.claims import HEADLINE
from scripts.publish import recompute_slice
from slpirs.plotting import figures
from slpirs.simulation.tables import crossing_table

from .helpers import PAGES, ROOT, db


@pytest.mark.slow
def test_the_first_trials_of_the_published_run_come_out_again():
    """Another CPU rounds differently, which can send a trial to a neighbouring local optimum."""
    fresh = recompute_slice(json.loads((ROOT / "figures/run.json").read_text())["seed"], jobs=1)
    stored = pd.read_csv(ROOT / "figures/data/slice.csv", index_col=list(fresh.index.names))
    assert stored.index.equals(fresh.index)
    change = abs(db(abs(fresh / stored))).groupby(["constellation", "scheme"])  # dB
    advice = "the solvers have changed: run `make paper`"
    assert change["margin"].median().max() < 0.02, advice
    assert change["trial_ber"].median().max() < 0.3, advice
    assert change["margin"].quantile(0.8).max() < 0.05, advice
    assert change["margin"].max().max() < 1.5, advice


def share_of_changed_pixels(picture, name):
    redrawn = io.BytesIO()
    picture.savefig(redrawn, dpi=200)
    ours, published = (
        np.asarray(Image.open(file).convert("RGB").reduce(4), int)
        for file in (redrawn, ROOT / f"figures/{name}.png")
    )
    return np.mean(abs(ours - published) > 60)


@pytest.mark.slow
@pytest.mark.parametrize("stem", figures.STEMS)
def test_each_picture_is_drawn_from_its_table_of_5000_trials(stem):
    table = figures.read_published(stem)
    assert set(table["trials"]) == {5000}
    assert not table.isna().any(axis=None)
    for name, picture in figures.pictures(stem, table).items():
        assert share_of_changed_pixels(picture, name) < 2e-4, name


@pytest.mark.slow
def test_the_figure_on_eta_is_drawn_from_its_table():
    picture = smoothing.draw(figures.read_published(smoothing.STEM))
    assert share_of_changed_pixels(picture, smoothing.STEM) < 2e-4


def headline_curves():
    return figures.read_published("headline")


def headline_levels():
    return crossing_table(headline_curves())[["16-QAM", "8-PSK"]]


def quoted(marker):
    """Return a table of docs/reproduction.md as rows of cells."""
    page = (ROOT / "docs/reproduction.md").read_text(encoding="utf-8").replace("−", "-")
    text = page.split(f"<!-- {marker} -->")[1].split("<!-- end -->")[0]
    return [line.strip("| ").split(" | ") for line in text.strip().splitlines()[2:]]


def values(cells):
    """Return the numbers before the intervals."""
    return np.array([cell.split()[0] for cell in cells], float)


def test_the_quoted_noise_levels_agree_with_the_tables():
    rows = quoted("crossings")
    measured = headline_levels()
    assert [(row[1].strip("`"), row[2]) for row in rows] == HEADLINE == list(measured.index)
    levels = np.array([values(row[3:]) for row in rows])
    assert levels == pytest.approx(measured.to_numpy(), abs=0.0051)


def test_the_quoted_leads_agree_with_the_tables():
    levels = headline_levels().xs("slot", level="power_rule")
    rows = [row for row in quoted("leads") if row[1] == "5,000"]
    assert len(rows) == 3
    for label, _, *cells in rows:
        leads = levels.loc[["slp-irs-joint", "slp-irs-ber"]] - levels.loc[label.split("`")[1]]
        assert values(cells) == pytest.approx(leads.to_numpy().ravel(), abs=0.0051)


@pytest.mark.parametrize(
    ("words", "rival", "columns"),
    [
        ("at the paper's η", "`slp-irs-warm`", slice(2, 4)),
        ("at the best η", "its best η", slice(2, 4)),
        ("behind `slp-irs-ber`", "clipped", slice(4, 6)),
    ],
)
def test_the_leads_in_the_readme_are_those_of_the_tables(words, rival, columns):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    stated = re.search(rf"([\d.]+) and ([\d.]+) dB {words}", readme).groups()
    (row,) = [row for row in quoted("leads") if rival in row[0]]
    assert values(stated) == pytest.approx(values(row[columns]), abs=0.051)


def test_the_headline_curves_are_those_of_the_figures():
    drawn = pd.concat(map(figures.read_published, figures.BER_STEMS.values()))
    both = drawn.merge(headline_curves(), on=["constellation", "scheme", "power_rule", "noise_dbw"])
    assert len(both) == len(drawn)
    assert np.allclose(both["ber_x"], both["ber_y"], rtol=1e-6, atol=1e-12)
    assert set(headline_curves()["trials"]) == {5000}


@pytest.mark.parametrize(
    ("holding", "expected"),
    [
        ("Qa Qb Pa Pb", claims.YES),
        ("Qa Pa Qb", claims.DEPENDS),
        ("Qa Pb", claims.PARTLY),
        ("", claims.NO),
    ],
)
def test_a_verdict_follows_the_stated_rule(holding, expected):
    assert claims.verdict(lambda name, choice: name[-3] + choice in holding, "ab") == expected


def test_links_lead_somewhere():
    for page in [*PAGES, *ROOT.glob("notebooks/*.ipynb")]:
        for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_are_stored_executed_and_clean(path):
    notebook = nbformat.read(path, 4)
    cells = [
        c
        for c in notebook.cells
        if c.cell_type == "code" and "skip-execution" not in c.metadata.get("tags", [])
    ]
    outputs = [output for cell in cells for output in cell.outputs]
    assert all(
        cell.execution_count and set(cell.metadata) <= {"tags", "jupyter", "mystnb"}
        for cell in cells
    ), "run `make notebooks`"
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert "widgets" not in notebook.metadata
    assert not any(
        output.get("name") == "stderr" or re.search(r"\B/\w+/", output.get("text", ""))
        for output in outputs
    )
