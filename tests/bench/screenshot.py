"""Take the picture of the page that the docs show: the demo's office, in headless Chromium."""

import argparse
import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

from flexedge.app.demo.campus import DRILLS
from flexedge.app.demo.simulation import temporary_simulation

_WIDTH = 1000
_MARGIN = 14


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the PNG to write, such as docs/page.png")
    out = parser.parse_args().out
    with temporary_simulation() as stage:
        for drill in DRILLS:
            stage.relive(drill)
        with stage.running(), sync_playwright() as playwright:
            stage.step()
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": _WIDTH, "height": 1400})
            page.goto(stage.pages["office"])
            last = page.locator("#load").bounding_box()
            clip = {"x": 0, "y": 0, "width": _WIDTH, "height": last["y"] + last["height"] + _MARGIN}
            page.screenshot(path=out, clip=clip, full_page=True)


if __name__ == "__main__":
    main()
