import io
import os

import numpy as np
import pytest
from PIL import Image

import slpirs
from slpirs.plotting.style import SCHEMES
from slpirs.simulation import exploration
from slpirs.teaching import sliders

from .browser import CHROMIUM, explorer_in_lab


def cloud_area(png):
    """Count the pixels in the colour of the noise clouds."""
    pixels = np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), int)
    return int((abs(pixels - (0x56, 0xB4, 0xE9)).sum(axis=-1) < 40).sum())


@pytest.mark.skipif(
    not (CHROMIUM or os.environ.get("SLPIRS_REQUIRE_BROWSER")), reason="the JupyterLab test needs chromium on the PATH"
)
def test_the_sliders_in_jupyterlab_follow_the_physics(tmp_path):
    assert CHROMIUM, "SLPIRS_REQUIRE_BROWSER is set, but chromium is not on the PATH"
    with explorer_in_lab(tmp_path) as explorer:
        (margin, ber, seconds), clouds = explorer.readout(), cloud_area(explorer.picture())
        assert explorer.fits()

        explorer.drag("noise_dbw", 0.3)  # less noise: smaller clouds and fewer errors, from the same design
        assert explorer.readout()[::2] == [margin, seconds] and explorer.readout()[1] < ber / 100
        assert cloud_area(explorer.picture()) < clouds / 2

        explorer.drag("noise_dbw", 0.56)
        ber, clouds = explorer.readout()[1], cloud_area(explorer.picture())
        explorer.drag("n_elements", 0.95)  # more elements: more room, so the clouds shrink against the spacing
        assert explorer.readout()[0] > 2 * margin and explorer.readout()[1] < ber / 100
        assert cloud_area(explorer.picture()) < clouds

        explorer.drag("n_elements", 0.25)
        before = explorer.picture()
        explorer.drag("eta", 0.99)  # far too smooth: the design fails, and says why
        assert explorer.readout()[0] < 0 and explorer.readout()[1] > 0.01 and explorer.picture() != before
        assert "too large" in explorer.root.locator(".slpirs-explanation").inner_text() and explorer.fits()
        assert explorer.page.locator(".jp-CodeCell").first.locator(".jp-OutputArea-child").count() == 1


def test_every_choice_draws_even_without_a_surface():
    explorer, pictures = slpirs.explore(), set()
    explorer.controls["n_elements"].value = 0
    choices = [("scheme", name) for name in SCHEMES] + [
        ("constellation", c) for c in explorer.controls["constellation"].options
    ]
    for control, value in choices:
        explorer.controls[control].value = value
        assert explorer.screen.status.value == ""
        pictures.add(bytes(explorer.screen.image.value))
    explorer.button.click()
    assert (
        len(pictures | {bytes(explorer.screen.image.value)}) == len(choices) and "Channel 1" in explorer.readout.value
    )


def test_noise_solves_nothing_and_the_explorer_says_when_it_is_busy():
    explorer, said = slpirs.explore(), []
    explorer.screen.status.observe(lambda change: said.append(change.new), "value")
    solves = exploration._solved.cache_info().misses
    explorer.controls["noise_dbw"].value = -47.5
    assert exploration._solved.cache_info().misses == solves and "Working" in said[0] and said[-1] == ""


def test_a_failing_slider_shows_its_error():
    (_, status) = sliders.slider(lambda value: 1 / 0, "x", 1, 0, 2, 1).children[0].children
    assert "division by zero" in status.value
