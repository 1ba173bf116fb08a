"""Which lines carry a current, and how strongly their particles are accelerated."""
