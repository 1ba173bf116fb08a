"""The force-free magnetosphere, in units R_LC = c = Omega = mu = 1."""
