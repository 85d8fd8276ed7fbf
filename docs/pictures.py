"""Make the manual's pictures from simulated nights, by following the lab's walk-through: `make pictures`.

It needs Chromium and Poppler's `pdftoppm` on the PATH.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import Page, sync_playwright

DOCS = Path(__file__).parent
_WIDTH = 1366


def _apneaflow(folder: Path, arguments: str) -> None:
    command = [str(Path(sys.executable).with_name("apneaflow")), *arguments.split()]
    subprocess.run(command, cwd=folder, check=True)


def _open_night(page: Page, folder: Path) -> None:
    page.goto((folder / "results/report/nights/sim007/1.html").as_uri())
    page.wait_for_selector("body[data-ready]")


def _save(page: Page, name: str, height: int) -> None:
    """Save a picture of the top of the page, `height` pixels high."""
    page.screenshot(
        path=DOCS / name, full_page=True, clip={"x": 0, "y": 0, "width": _WIDTH, "height": height}
    )


def _review_and_sign(page: Page, folder: Path) -> None:
    _open_night(page, folder)
    page.keyboard.press("r")
    page.wait_for_function("view.event?.id !== undefined")
    while "no longer change" not in page.inner_text("#review-outlook"):
        is_near_miss = page.inner_text("#caption").startswith("Near miss")
        page.keyboard.press("d" if is_near_miss else "k")
    page.wait_for_timeout(1000)  # The plot is drawn after a delay.
    page.screenshot(path=DOCS / "review.png")
    page.keyboard.press("s")
    page.fill("#reviewer", "Demo")
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(folder / "inbox" / download.value.suggested_filename)


def _follow_walk_through(page: Page, folder: Path) -> None:
    (settings,) = re.findall(r"```yaml\n(.*?)```", (DOCS / "lab.md").read_text("utf-8"), re.DOTALL)
    (folder / "lab.yaml").write_text(settings, "utf-8")
    (folder / "inbox").mkdir()
    for pattern in ("sim00?.edf", "*_hypnogram.csv"):
        for path in (folder / "demo/recordings").glob(pattern):
            shutil.copy(path, folder / "inbox")
    _apneaflow(folder, "run inbox --config lab.yaml --out results")
    page.goto((folder / "results/report/index.html").as_uri())
    _save(page, "worklist.png", 690)
    _review_and_sign(page, folder)
    _apneaflow(folder, "run inbox --config lab.yaml --out results")
    _open_night(page, folder)
    _save(page, "night-page.png", 1830)
    pdf = folder / "results/outbox/sim007 night 1.pdf"
    subprocess.run(["pdftoppm", "-png", "-singlefile", "-r", "80", pdf, DOCS / "summary"], check=True)


def main() -> None:
    with TemporaryDirectory() as name, sync_playwright() as playwright:
        folder = Path(name)
        _apneaflow(folder, "demo")
        _apneaflow(folder, "paper demo/recordings --out paper")
        shutil.copy(folder / "paper/paper/steps.png", DOCS / "method-steps.png")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        _follow_walk_through(browser.new_page(viewport={"width": _WIDTH, "height": 650}), folder)


if __name__ == "__main__":
    main()
