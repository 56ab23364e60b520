"""From pixels to a bearing and its rate."""
