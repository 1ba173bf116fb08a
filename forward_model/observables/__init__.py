"""The model that joins the steps, and the light curves and spectra that it predicts."""
