"""The run loop, which joins a world, the observers and the results."""
