"""Readers: from the files that astronomers have to the kinds of data."""
