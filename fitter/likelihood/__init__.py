"""One class for each kind of data, which reads, scores, simulates, summarises and draws itself."""
