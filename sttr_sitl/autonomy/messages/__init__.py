"""What observers say to each other, and what each keeps of what it has heard."""
