from tests.onboard.conftest import onboard, stack

__all__ = ["onboard", "stack"]
