"""What a fit found: its summary, quality and verdict, and the files that hold them."""
