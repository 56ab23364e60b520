"""PX4's topics, from a ULog or from `ulog2csv`."""
