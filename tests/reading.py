"""Data as tests read and make them."""

from dataclasses import replace

from fitter.base.notes import Notes
from fitter.data import read as reader
from fitter.data.catalogue import read_catalogue
from fitter.likelihood.light_curves import LightCurves
from fitter.posterior.run_data import prepared
from fitter.run.options import DataOptions


def read(path, options=None, pulsar=None):
    """Each of a file's data sets gets the file's `notes`."""
    found = reader.read(path, options or DataOptions(file=str(path)), notes := Notes(), pulsar)
    for data in found:
        data.notes = notes
    return found


def from_catalogue(name, catalog):
    return read_catalogue(name, catalog, Notes())[0]


def one_band(band, counts, kind=LightCurves, **fields):
    return kind(bands=[band], counts=counts, **fields)


def to_fit(*found, name="x", **options):
    """As an entry with these options gives them."""
    entry = DataOptions(file=name, **options)
    own = {"name": name, "instrument": entry.instrument or name, "options": entry}
    named = [replace(data, **own) for data in found]
    return prepared(named, entry, Notes())[0]
