import contextlib
import itertools
import os
import subprocess

import numpy as np
import pytest

from fake_dastard import FakeDastard
from harness import DATA, Daemon


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    report = (yield).get_result()
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure in CI: {report.longrepr}"


@pytest.fixture(scope="session")
def data():
    """The folder of measured pulses and reference results."""
    if not (DATA / "lines.json").exists():
        pytest.skip(f"no reference data in {DATA}; set KALPHA_DATA")
    return DATA


@pytest.fixture
def rng():
    return np.random.default_rng(5899)


@pytest.fixture
def cleanup():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def start_daemon(tmp_path, cleanup):
    """Start a kalphad with the given flags. It must end cleanly when the test does."""
    numbers = itertools.count()

    def start(*flags, **options):
        daemon = Daemon(tmp_path / f"daemon{next(numbers)}", *flags, **options)
        cleanup.callback(daemon.close)
        return daemon
    return start


@pytest.fixture
def connect(start_daemon, cleanup):
    """Start a FakeDastard with this status, and a kalphad with these flags beside it."""
    def made(status, *flags):
        dastard = FakeDastard(status)
        cleanup.callback(dastard.close)
        return dastard, start_daemon("--dastard", dastard.address, *flags)
    return made


@pytest.fixture
def spawn(cleanup):
    """Start a program that is ended when the test does."""
    def start(*command, **options):
        process = cleanup.enter_context(subprocess.Popen([str(word) for word in command], text=True,
                                                         **options))
        cleanup.callback(process.terminate)
        return process
    return start


@pytest.fixture(scope="module")
def chromium():
    from browser import Browser  # only the browser's tests need Selenium
    started = Browser()
    yield started
    started.driver.quit()


@pytest.fixture
def browser(chromium, start_daemon):
    """It leaves the page before the daemons stop, and the console must then show no error."""
    chromium.resize(1600, 1000)
    chromium.errors()
    yield chromium
    errors = chromium.errors()
    chromium.driver.get("about:blank")
    assert not errors
