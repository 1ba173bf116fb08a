"""What every step uses: the star and its constants, errors, files and vector arithmetic."""
