"""Headless Chromium, and the dashboard as an operator sees it."""
import os
import shutil
import tempfile
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.action_chains import ActionChains
from selenium.webdriver.common.by import By

from harness import wait_for

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
         "--disable-component-update", "--disable-sync", "--disable-dev-shm-usage", "--no-proxy-server",
         # Names under .test are this machine, and no other name resolves.
         "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


class Browser:
    def __init__(self):
        options = webdriver.ChromeOptions()
        # The driver in Ubuntu's snap finds the snap's browser, and cannot start it by its outer name.
        snap_driver = shutil.which("chromium.chromedriver")
        if not snap_driver:
            options.binary_location = shutil.which("chromium") or shutil.which("google-chrome")
        for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        service = Service(snap_driver or shutil.which("chromedriver"))
        self.driver = webdriver.Chrome(service=service, options=options)
        self.run = self.driver.execute_script

    def resize(self, width, height, scale=1):
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride",
                                    {"width": width, "height": height, "deviceScaleFactor": scale,
                                     "mobile": False})

    def open(self, daemon, fragment=""):
        self.driver.get(f"http://{daemon.http}/{fragment}")

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def click(self, selector):
        found = self.find(selector)
        self.run("arguments[0].scrollIntoView({block: 'center'})", found)
        found.click()

    def texts(self, selector):
        """The text of each matching element that is shown."""
        return self.run("return [...document.querySelectorAll(arguments[0])]"
                        ".filter((found) => found.checkVisibility()).map((found) => found.innerText)",
                        selector)

    def text(self, selector):
        return "\n".join(self.texts(selector))

    def wait_text(self, selector, part):
        try:
            wait_for(lambda: part in self.text(selector))
        except AssertionError:
            assert part in self.text(selector), f"{selector} shows {self.text(selector)!r}; {self.errors()}"

    def keys(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def painted(self, selector):
        """Where a canvas has strong colour: how many such pixels, and their mean x and y in the window."""
        return self.run("""
            const canvas = document.querySelector(arguments[0]);
            if (!canvas?.checkVisibility()) return [0, 0, 0];
            const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
            let count = 0, x = 0, y = 0;
            for (let i = 0; i < data.length / 4; i++) {
                const color = data.subarray(4 * i, 4 * i + 3);
                if (data[4 * i + 3] < 200 || Math.max(...color) - Math.min(...color) < 60) continue;
                [count, x, y] = [count + 1, x + i % canvas.width, y + Math.floor(i / canvas.width)];
            }
            const { left, top } = canvas.getBoundingClientRect();
            return count ? [count, Math.round(left + x / count), Math.round(top + y / count)] : [0, 0, 0];
            """, selector)

    def click_at(self, x, y):
        actions = ActionChains(self.driver, duration=0)
        actions.w3c_actions.pointer_action.move_to_location(x, y).click()
        actions.perform()

    def download(self, selector, folder):
        """Click, and return the text of the file that is then saved."""
        folder = Path(tempfile.mkdtemp(dir=folder))
        self.driver.execute_cdp_cmd("Browser.setDownloadBehavior",
                                    {"behavior": "allow", "downloadPath": str(folder)})
        self.click(selector)
        return wait_for(lambda: [path for path in folder.glob("kalpha-*")
                                 if path.suffix != ".crdownload" and path.stat().st_size])[0].read_text()

    def errors(self):
        """What the console has shown as an error since the last call."""
        return [entry["message"] for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]
