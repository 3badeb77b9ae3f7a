"""A real JupyterLab on loopback, driven through Chromium. The explorer's test and benchmark share it."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_PATIENCE = 120_000  # ms; the kernel may have to compile
_LAB_OPTIONS = (
    "--no-browser",
    "--ip=127.0.0.1",
    "--ServerApp.port_retries=0",
    "--LabApp.news_url=None",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LabApp.extension_manager=readonly",
    "--expose-app-in-browser",
)
# Notes when the button is released, and when the next picture has loaded.
_STOPWATCH = """() => {
    const image = document.querySelector('.slpirs-explorer img');
    document.addEventListener('mouseup', () => { window.released = performance.now(); window.shown = null; }, true);
    image.addEventListener('load', () => requestAnimationFrame(() => { window.shown = performance.now(); }));
}"""


class ExplorerPage:
    def __init__(self, page):
        self.page, self.root = page, page.locator(".slpirs-explorer")

    def drag(self, name, share):
        """Drag a slider to a share of its length. Return the seconds from release to the new picture."""
        slider = self.root.locator(f".slpirs-{name}")
        track = slider.locator(".noUi-base").bounding_box()
        slider.locator(".noUi-handle").hover()
        self.page.mouse.down()
        self.page.mouse.move(track["x"] + share * track["width"], track["y"], steps=3)
        self.page.mouse.up()
        return self.settle()

    def settle(self):
        self.page.wait_for_function("window.shown && !document.querySelector('.slpirs-status').innerText.trim()")
        return self.page.evaluate("(window.shown - window.released) / 1000")

    def readout(self):
        """Return the margin, the BER and the solve time."""
        return [float(text) for text in self.root.locator(".slpirs-readout b").all_inner_texts()]

    def fits(self):
        """Return whether all of the explorer is in view."""
        box, window = self.root.bounding_box(), self.page.locator(".jp-WindowedPanel-outer").bounding_box()
        inside = window["y"] <= box["y"] and box["y"] + box["height"] <= window["y"] + window["height"]
        return inside and self.root.evaluate("e => e.scrollWidth <= e.clientWidth")

    def picture(self):
        return self.root.locator("img").screenshot()


@contextmanager
def explorer_in_lab(folder):
    """Start `slpirs lab`, run the index's first cell at 1280 by 800, and yield the explorer."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port, token = probe.getsockname()[1], secrets.token_hex()
    private = {
        f"JUPYTER{part}_DIR": str(folder / part) for part in ("_CONFIG", "_RUNTIME", "LAB_SETTINGS", "LAB_WORKSPACES")
    }
    settings = folder / "LAB_SETTINGS/@jupyterlab/apputils-extension/notification.jupyterlab-settings"
    settings.parent.mkdir(parents=True)
    settings.write_text('{"fetchNews": "false", "checkForUpdates": false}')
    command = [sys.executable, "-m", "slpirs", "lab", str(folder / "copy"), f"--port={port}", *_LAB_OPTIONS]
    with open(folder / "lab.log", "w") as log:
        lab = subprocess.Popen(command, env=os.environ | private | {"JUPYTER_TOKEN": token}, stdout=log, stderr=log)
    try:
        deadline = time.time() + 60
        while "is running at" not in (folder / "lab.log").read_text():
            assert lab.poll() is None and time.time() < deadline, (folder / "lab.log").read_text()
            time.sleep(0.1)
        with sync_playwright() as playwright:
            flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
            browser = playwright.chromium.launch(executable_path=CHROMIUM, args=flags)
            page = browser.new_page(viewport={"width": 1280, "height": 800})
            page.set_default_timeout(_PATIENCE)
            page.goto(f"http://127.0.0.1:{port}/?token={token}")
            kernel = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
            page.wait_for_function(f"{kernel}?.status == 'idle' && {kernel}.connectionStatus == 'connected'")
            page.locator(".jp-CodeCell .cm-content").first.click()
            page.keyboard.press("Control+Enter")
            page.wait_for_function("document.querySelector('.slpirs-explorer img')?.naturalWidth > 0")
            page.evaluate(_STOPWATCH)
            yield ExplorerPage(page)
            browser.close()
    finally:
        lab.terminate()
        lab.wait(60)
