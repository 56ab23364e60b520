"""Runs one bridge process: `python __main__.py control|sensors FD WORLD TRANSPORT_MODULE MESSAGES_MODULE`."""

import importlib
import sys
from multiprocessing.connection import Connection
from pathlib import Path

if __name__ == "__main__":
    name, descriptor, world, transport, messages = sys.argv[1:]
    sys.path[0] = str(Path(__file__).parent.parent)  # makes this folder importable as `bridge`
    bindings = importlib.import_module("bridge").Bindings(transport, messages)
    served = getattr(importlib.import_module(f"bridge.{name}"), f"{name.capitalize()}Bridge")(bindings, world)
    launcher = Connection(int(descriptor))
    while True:
        method, *arguments = launcher.recv()
        launcher.send(getattr(served, method)(*arguments))
