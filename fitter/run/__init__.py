"""The run file: its keys, and where it and its pulsar's files are found."""
