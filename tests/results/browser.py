"""Headless Chromium, driven over its DevTools pipe, so that the tests need no driver and open no port."""

import json
import os
import select
import shutil
import subprocess
import time

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
PATIENCE_S = 120
_FLAGS = """--headless --remote-debugging-pipe --no-first-run --disable-background-networking --disable-sync
--disable-component-update --disable-quic --enable-unsafe-swiftshader --window-size=1366,900""".split()  # noqa: SIM905


class Browser:
    def __init__(self, profile, *flags):
        flags = [
            *_FLAGS,
            *flags,
            f"--user-data-dir={profile}",
            *(["--no-sandbox"] if os.geteuid() == 0 else []),
        ]
        # Chromium reads commands on descriptor 3 and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", CHROMIUM, *flags, "about:blank"]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self._buffer, self._count, self._session, self.events = b"", 0, {}, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.stdin.close()
        try:
            self._process.wait(PATIENCE_S)
        finally:
            self._process.kill()
            self._process.stdout.close()

    def call(self, method, **params):
        self._count += 1
        request = {"id": self._count, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while (message := self._receive()).get("id") != self._count:
            self.events.append(message)
        assert "error" not in message, message
        return message["result"]

    def open(self, path):
        self._session, self.events = {}, []
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self._session = self.call("Target.attachToTarget", targetId=target, flatten=True)
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")
        self.call("Page.navigate", url=path.as_uri())
        self.until("location.protocol == 'file:' && document.readyState == 'complete'")

    def evaluate(self, script):
        result = self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in result, result
        return result["result"].get("value")

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not self.evaluate(condition):
            assert time.monotonic() < deadline, (condition, self.errors())
            time.sleep(0.1)

    def click(self, selector, across=0.5):
        """A real mouse click, `across` of the way from the element's left edge to its right."""
        element = f"document.querySelector({json.dumps(selector)})"
        self.evaluate(f"{element}.scrollIntoView({{block: 'center'}}); new Promise(requestAnimationFrame)")
        box = self.evaluate(f"{element}.getBoundingClientRect().toJSON()")
        at = {"x": box["x"] + across * box["width"], "y": box["y"] + box["height"] / 2}
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **at)

    def download(self, selector, path):
        """Click something that saves the file `path`, and return the file's text."""
        self.call("Page.setDownloadBehavior", behavior="allow", downloadPath=str(path.parent))
        self.click(selector)
        deadline = time.monotonic() + PATIENCE_S
        while not (path.exists() and path.stat().st_size):
            assert time.monotonic() < deadline, (path, self.errors())
            time.sleep(0.05)
        return path.read_text(encoding="utf-8")

    def requests(self):
        return [event["request"]["url"] for event in self._heard("Network.requestWillBeSent")]

    def errors(self):
        logged = [
            event["entry"] for event in self._heard("Log.entryAdded") if event["entry"]["level"] == "error"
        ]
        printed = [event for event in self._heard("Runtime.consoleAPICalled") if event["type"] == "error"]
        return logged + printed + self._heard("Runtime.exceptionThrown")

    def _heard(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def _receive(self):
        while b"\0" not in self._buffer:
            assert select.select([self._process.stdout], [], [], PATIENCE_S)[0], "Chromium does not answer"
            self._buffer += (data := self._process.stdout.read(1 << 20))
            assert data, "Chromium has quit"
        message, _, self._buffer = self._buffer.partition(b"\0")
        return json.loads(message)
