"""A report's page in headless Chromium, used as a reader would use it."""

import json
import os
import shutil

from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.chrome.service import Service

from lab import wait_until

FLAGS = (
    "--headless", "--window-size=1200,900", "--disable-dev-shm-usage", "--disable-gpu",
    "--no-first-run", "--disable-background-networking", "--disable-component-update",
    "--disable-sync",
    # No name resolves, so the browser itself reaches nothing either.
    "--host-resolver-rules=MAP * ~NOTFOUND",
)

# Points at every few pixels of a chart, and returns each different table that shows.
SWEEP = """
const [chart, across, down] = arguments;
const {left, top, width, height} = chart.getBoundingClientRect();
const readout = chart.querySelector('.readout');
const tables = new Set();
for (let x = 0; x < width; x += across) {
  for (let y = 1; y < height; y += down) {
    chart.dispatchEvent(new PointerEvent('pointermove', {clientX: left + x, clientY: top + y}));
    if (readout.hidden) continue;
    tables.add(JSON.stringify(Array.from(readout.querySelectorAll('tr'),
                                         row => Array.from(row.cells, cell => cell.textContent))));
  }
}
return [...tables];
"""

# How many pixels of a chart's canvas have about this colour.
PIXELS = """
const [chart, wanted] = arguments;
const canvas = document.createElement('canvas');
const drawn = chart.querySelector('canvas');
Object.assign(canvas, {width: drawn.width, height: drawn.height});
canvas.getContext('2d').drawImage(drawn, 0, 0);
const {data} = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
let count = 0;
for (let at = 0; at < data.length; at += 4) {
  count += data[at + 3] > 150 && wanted.every((part, n) => Math.abs(data[at + n] - part) < 16);
}
return count;
"""


def start_chromium():
    options = webdriver.ChromeOptions()
    for flag in FLAGS + (("--no-sandbox",) if os.geteuid() == 0 else ()):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)


class Page:
    def __init__(self, driver):
        self.driver = driver
        self.address = None

    def open(self, path, scripts=True):
        self.driver.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": not scripts})
        self.driver.get_log("performance")
        self.address = path.as_uri()
        self.driver.get(self.address)
        if scripts:
            self.wait_until_drawn()

    def wait_until_drawn(self):
        wait_until(lambda: self.find("body.live:not([aria-busy])"), "the charts to be drawn")

    def find(self, selector):
        return self.driver.find_elements("css selector", selector)

    def texts(self, selector):
        return self.driver.execute_script(
            "return Array.from(document.querySelectorAll(arguments[0]), each => each.innerText)",
            selector)

    def chart(self, name):
        (chart,) = self.find(f"#{name} .chart")
        self.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", chart)
        return chart

    def mouse(self, name, x=0, y=0):
        """Actions that begin at this distance from a chart's middle."""
        actions = ActionChains(self.driver, duration=0)
        return actions.move_to_element_with_offset(self.chart(name), x, y)

    def do(self, actions):
        actions.perform()
        self.wait_until_drawn()

    def click(self, selector, index=0):
        self.find(selector)[index].click()
        self.wait_until_drawn()

    def span(self):
        return [float(field.get_property("value")) for field in self.find(".zoom input")]

    def type_span(self, start, end):
        for field, value in zip(self.find(".zoom input"), (start, end)):
            field.send_keys(webdriver.Keys.CONTROL, "a", webdriver.Keys.NULL, f"{value:.9f}\t")
        self.wait_until_drawn()

    def status(self):
        return self.texts(".zoom output")[0]

    def sweep(self, name, across=9, down=1000):
        tables = self.driver.execute_script(SWEEP, self.chart(name), across, down)
        return [json.loads(table) for table in tables]

    def pixels(self, name, colour):
        return self.driver.execute_script(PIXELS, self.chart(name), colour)

    def assert_quiet(self):
        """Nothing was logged, and nothing was asked for but the page."""
        logged = self.driver.get_log("browser")
        assert logged == [], logged
        messages = [json.loads(entry["message"])["message"]
                    for entry in self.driver.get_log("performance")]
        asked = {message["params"]["request"]["url"] for message in messages
                 if message["method"] == "Network.requestWillBeSent"
                 and message["params"]["documentURL"] == self.address}
        assert asked - {"data:,"} == {self.address} - {None}
