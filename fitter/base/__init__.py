"""What every step uses: files, notes, phases, parallel work, and the style of figures."""
