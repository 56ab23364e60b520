"""The two processes that talk to Gazebo, `control` and `sensors`, and the bindings that both use.

They run under the Python that has Gazebo's bindings, so they import nothing else of this project. There are
two because service requests time out in a process that also has subscriptions. `__main__` starts either, and
answers the launcher's requests with plain Python values.
"""

import importlib
from typing import Any


class Bindings:
    """One transport node, and the message classes of the same release, whose modules differ in name."""

    def __init__(self, transport: str, messages: str) -> None:
        self.node = importlib.import_module(transport).Node()
        self._messages = messages

    def message(self, file: str, name: str) -> Any:
        """The class `name` that `file`.proto defines."""
        return getattr(importlib.import_module(f"{self._messages}.{file}_pb2"), name)
