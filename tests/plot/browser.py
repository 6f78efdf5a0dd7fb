"""Chromium, driven by the tests of the report."""

import json
import os
import select
import shutil
import subprocess
import time
from contextlib import suppress

import numpy as np
from conftest import unavailable


def chromium(folder):
    program = shutil.which("chromium") or unavailable("needs chromium on the PATH")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    return [program, *flags, f"--user-data-dir={folder / 'profile'}"]


class Browser:
    """A page on a touch screen, driven through a pipe, since a window of Chromium cannot be that narrow."""

    def __init__(self, folder, page, width):
        self.command, self.address, self.width = chromium(folder), page.as_uri(), width
        self.count, self.unread, self.session = 0, b"", {}

    def __enter__(self):
        shell = ["sh", "-c", 'exec "$@" --remote-debugging-pipe 3<&0 4>&1 >/dev/null 2>&1', "sh"]
        self.process = subprocess.Popen(
            [*shell, *self.command], 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        target = self.send("Target.createTarget", url="about:blank")
        self.session = self.send("Target.attachToTarget", **target, flatten=True)
        screen = {"width": self.width, "height": 800, "deviceScaleFactor": 1, "mobile": self.width < 600}
        self.send("Emulation.setDeviceMetricsOverride", **screen)
        self.send("Emulation.setTouchEmulationEnabled", enabled=True)
        self.send("Page.enable")
        self.send("Page.navigate", url=self.address)
        self.ask("new Promise(done => document.readyState === 'complete' ? done() : onload = () => done())")
        return self

    def __exit__(self, *_):
        self.process.stdin.close()  # on which Chromium ends
        self.process.wait(30)
        self.process.stdout.close()

    def send(self, method, **arguments):
        self.count += 1
        message = {"id": self.count, "method": method, "params": arguments} | self.session
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        while True:
            while b"\0" not in self.unread:
                assert select.select([self.process.stdout], [], [], 90)[0], "Chromium does not answer"
                assert (more := self.process.stdout.read(1 << 20)), "Chromium has ended"
                self.unread += more
            text, self.unread = self.unread.split(b"\0", 1)
            if (answer := json.loads(text)).get("id") == self.count:
                assert "result" in answer, answer
                return answer["result"]

    def ask(self, script):
        answer = self.send("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def leave_and_come_back(self):
        here = self.send("Page.getNavigationHistory")["entries"][-1]["id"]
        self.send("Page.navigate", url="about:blank")
        self.wait_for("about:")
        self.send("Page.navigateToHistoryEntry", entryId=here)
        self.wait_for("file:")

    def wait_for(self, protocol):
        for _ in range(600):
            time.sleep(0.1)
            with suppress(AssertionError):  # between two pages there is nothing to ask
                if self.ask("location.protocol + document.readyState") == f"{protocol}complete":
                    return self.settle()
        raise AssertionError("The page does not load")

    def press(self, *keys):
        for key in keys:
            self.send("Input.dispatchKeyEvent", type="keyDown", key=key)

    def settle(self):
        self.ask("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def middle(self, selector):
        """Where that element is on the screen, with the map in view."""
        self.ask("map.scrollIntoView({block: 'center'})")
        self.settle()
        box = self.ask(f"document.querySelector({selector!r}).getBoundingClientRect().toJSON()")
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def touch(self, phase, *points):
        fingers = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(points)]
        self.send("Input.dispatchTouchEvent", type=phase, touchPoints=fingers)

    def tap(self, x, y):
        self.touch("touchStart", (x, y))
        self.touch("touchEnd")
        self.settle()

    def pinch(self, x, y, start, end):
        for number, reach in enumerate(np.linspace(start, end, 5)):
            self.touch("touchMove" if number else "touchStart", (x - reach, y), (x + reach, y))
            self.settle()
        self.touch("touchEnd")
