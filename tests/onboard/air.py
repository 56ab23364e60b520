"""A radio channel in memory, on which a test sees, drops and repeats datagrams."""

import queue
from contextlib import closing

from sttr_sitl.drivers.clock import HostClock
from sttr_sitl.drivers.radio.team_radio import TeamRadio
from tests.onboard.kit import KEY, free_port, settings_of


class Air:
    """Each datagram reaches every other port, unless `passes` says no. `send` returns once it is taken in."""

    def __init__(self, stack):
        self.sent = []
        self.passes = lambda datagram: True
        self._stack = stack
        self._ports = []

    def radio(self, membership, key=KEY):
        self._ports.append(port := _Port(self))
        radio = self._stack.enter_context(closing(TeamRadio(port, membership, key.encode(), HostClock())))
        self._stack.callback(self._ports.remove, port)
        return radio

    def deliver(self, datagram, sender=None):
        for port in list(self._ports):
            if port is not sender:
                port.inbox.put(datagram)
                port.inbox.join()


class _Port:
    def __init__(self, air):
        self.inbox = queue.Queue()
        self._air = air

    def send(self, datagram):
        self._air.sent.append(datagram)
        if self._air.passes(datagram):
            self._air.deliver(datagram, sender=self)

    def receive(self, _):
        try:
            yield self.inbox.get(timeout=0.02)
        except queue.Empty:
            return
        self.inbox.task_done()

    def close(self):
        pass


def commanded(folder, operator=(), **changes):
    """The settings of the vehicle `a`, which has an operator and the teammate `b`."""
    (folder / "team.key").write_text(KEY)
    radio = {"port": free_port(), "peers": {"b": f"127.0.0.1:{free_port()}"}, "key_file": "team.key"}
    operator = {"address": f"127.0.0.1:{free_port()}", **dict(operator)}
    return settings_of(folder, **{"radio": radio, "operator": operator} | changes)
