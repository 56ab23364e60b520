"""Pseudo-terminals that stand for serial radios on one channel."""

import collections
import contextlib
import os
import select
import threading
import time
import tty


class SerialChannel:
    """What is written to one of `devices` comes out of all the others, at `bit_s` for them all."""

    def __init__(self, count, bit_s=1e9, latency_s=0.0):
        pairs = [os.openpty() for _ in range(count)]
        self._masters = [master for master, _ in pairs]
        self._slaves = [slave for _, slave in pairs]
        for master, slave in pairs:
            tty.setraw(slave)
            os.set_blocking(master, False)
        self.devices = [os.ttyname(slave) for slave in self._slaves]
        self.carried_bytes = 0
        self._bit_s = bit_s
        self._latency_s = latency_s
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def inject(self, data, sender=None):
        for master in self._masters:
            if master != sender:
                with contextlib.suppress(BlockingIOError):  # nobody reads that radio
                    os.write(master, data)

    def close(self):
        self._stop.set()
        self._thread.join()
        for descriptor in (*self._masters, *self._slaves):
            os.close(descriptor)

    def _carry(self):
        on_air = collections.deque()
        free_at = 0.0
        while not self._stop.is_set():
            wait_s = max(on_air[0][0] - time.monotonic(), 0) if on_air else 0.05
            for master in select.select(self._masters, [], [], wait_s)[0]:
                data = os.read(master, 4096)
                self.carried_bytes += len(data)
                free_at = max(free_at, time.monotonic()) + 8 * len(data) / self._bit_s
                on_air.append((free_at + self._latency_s, data, master))
            while on_air and on_air[0][0] <= time.monotonic():
                self.inject(*on_air.popleft()[1:])
