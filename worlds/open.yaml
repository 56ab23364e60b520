# An empty field: the park's ground and sky, with nothing standing on it.
ground_colours: [[88, 120, 58], [138, 128, 84]]
