"""One module for each kind of data: a prediction in, a log likelihood out."""
