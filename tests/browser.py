"""Headless Chromium for tests of pages. It uses what is on PATH and downloads nothing."""

import os
import shutil
from contextlib import contextmanager

from processes import needs
from selenium import webdriver

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-dev-shm-usage",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
)


@contextmanager
def chromium(width=1200, height=900):
    """A selenium driver. Without a browser the test is skipped, or fails if CI is set."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    needs(None if browser and driver else "chromium and chromedriver are not both on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    for flag in (*_FLAGS, f"--window-size={width},{height}"):
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium refuses to start as root otherwise.
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # Given the driver's path, selenium does not look for one to download.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as page:
        yield page


def console_errors(page):
    """Errors logged since the last call: scripts that threw, resources that did not load."""
    return [entry["message"] for entry in page.get_log("browser") if entry["level"] == "SEVERE"]
