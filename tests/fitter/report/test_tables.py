from dataclasses import replace

import numpy as np
from astropy.table import Table

from fitter.base.version import release
from fitter.report.tables import scenario_rows, write_ecsv


def test_astropy_reads_back_what_was_written(tmp_path):
    texts = ["# no comment", 'a "b", c', "J0633+1746", "é ☃ 😀", "two\nlines", "1e5", "a\\b: {c}"]
    rows = [
        {"name": text, "alpha": 1e-5 / (i + 1), "a count": i, "ok": i > 2, "zeta_low68": None}
        for i, text in enumerate(texts)
    ]
    rows[1]["zeta_low68"] = np.float64(2.5)
    meta = {"texts": texts, "small": 1e-5, "simulated": True, "long": "word " * 60}
    write_ecsv(tmp_path / "a.ecsv", rows, meta)
    table = Table.read(tmp_path / "a.ecsv", encoding="utf-8")
    assert table.meta == {"version": 1, **release(), **meta}
    for name in ("name", "alpha", "a count", "ok"):
        assert table[name].tolist() == [row[name] for row in rows]
    np.testing.assert_array_equal(table["zeta_low68"][:3], [np.nan, 2.5, np.nan])
    assert [table[name].dtype.kind for name in table.colnames] == list("Ufibf")
    assert table["alpha"].unit == table["zeta_low68"].unit == "deg" and table["ok"].unit is None


def test_a_positive_parameter_is_never_rounded_to_zero(small_fit):
    wide = {"median": 0.17, "total_ci68": (0.02, 1.94), "total_ci95": (0.0036, 18.14)}
    entry = replace(small_fit.record.parameters["norm"], **wide)
    (row,) = scenario_rows(replace(small_fit.record, parameters={"norm": entry}))
    assert (row.median, row.minus, row.low95, row.high95) == ("0.17", "0.15", "0.004", "18.14")
