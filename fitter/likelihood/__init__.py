"""One class for each kind of data: its numbers, its likelihood, and its replicas."""
