"""From a run to its log posterior, and what the samplers may use of its structure."""
