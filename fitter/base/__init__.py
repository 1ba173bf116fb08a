"""What every step uses: parallel work, and the style of figures."""
