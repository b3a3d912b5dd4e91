"""Opens the live page in Chromium, and starts the commands that serve one."""

import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from importlib.util import find_spec

from standin_process import COMMAND

LAPTOP = {"width": 1280, "height": 760}
PHONE = {"width": 390, "height": 800}
PATIENCE = 90
"""Seconds. A busy computer takes long to start a fleet."""
_TRIES = 3
_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def chromium_path():
    """None without the browser or its driver."""
    found = (shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome"))
    return next(filter(None, found), None) if find_spec("playwright") else None


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium_path(), args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def opened(browser, link, size=LAPTOP, **options):
    """Fails if the page's script does, or if it asks another server for anything."""
    page, mistakes = browser.new_page(viewport=size, **options), []
    server = re.match(r"http://[^/]+", link)[0]
    page.set_default_timeout(1000 * PATIENCE)
    page.on("pageerror", mistakes.append)
    page.on("request", lambda request: server in request.url or mistakes.append(request.url))
    try:
        page.goto(link)
        yield page
        assert not mistakes
    finally:
        page.context.close()


def await_text(page, selector, text):
    page.locator(selector).filter(has_text=text).first.wait_for()


def pixel_of(page, x, y):
    """Where the page shows this place of the floor."""
    right, down = page.evaluate("async place => (await import('./floor.js')).view.toScreen(place)", [x, y])
    box = page.locator("#floor").bounding_box()
    return box["x"] + right, box["y"] + down


def drag_goal(page, place, towards):
    """A page that is not live for a moment gives up aiming, so on a slow computer it may take another try."""
    from playwright.sync_api import TimeoutError as Timeout

    for _ in range(_TRIES):
        page.click("#aim")
        with suppress(Timeout):
            with page.expect_request("**/orders", timeout=10_000):
                page.mouse.move(*pixel_of(page, *place))
                page.mouse.down()
                page.mouse.move(*pixel_of(page, *towards))
                page.mouse.up()
            return
    raise AssertionError("the page sent no goal")


@contextmanager
def serving_command(folder, *arguments, **options):
    """Yields the process and its page's link. Its output is in `folder`, where it also finds rehearsals."""
    log = folder / f"{arguments[0]}.log"
    with log.open("w") as output:
        process = subprocess.Popen(
            [*COMMAND, *map(str, arguments)],
            stdout=output,
            stderr=output,
            env=os.environ | {"TMPDIR": str(folder)},
            start_new_session=True,
            **{"stdin": subprocess.DEVNULL} | options,
        )
    try:
        deadline = time.monotonic() + PATIENCE
        while True:
            running = process.poll() is None
            if found := re.search(r"Live page: (\S+)\n", log.read_text()):
                break
            assert running and time.monotonic() < deadline, log.read_text()
            time.sleep(0.05)
        yield process, found[1]
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
