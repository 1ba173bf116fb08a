"""Readers: files in, plain records out."""
