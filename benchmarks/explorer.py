"""Seconds from a slider's release to the new picture, measured in the browser."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from tests.browser import explorer_in_lab

# Each slider's usual share of its length, and how far it is moved around that. No value repeats, so all are solved.
MOVES = {"eta": (0.5, 0.25), "n_elements": (0.25, 0.12), "noise_dbw": (0.556, 0.25)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--screenshot", help="also save the window to this PNG file")
    screenshot = parser.parse_args().screenshot
    with tempfile.TemporaryDirectory() as folder, explorer_in_lab(Path(folder)) as explorer:
        if screenshot:
            explorer.page.screenshot(path=screenshot)
        for name, (usual, reach) in MOVES.items():
            shares = usual + reach * np.linspace(0.2, 1, 6)[:, None] * [1, -1]
            seconds = [explorer.drag(name, share) for share in shares.ravel()]
            explorer.drag(name, usual)
            print(f"{name:12} median {np.median(seconds):.3f} s, longest {max(seconds):.3f} s")


if __name__ == "__main__":
    main()
