"""NetCDF, HDF5, WAV, and odd corners of workbooks and of MATLAB's files."""

import struct

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io.wavfile
import xarray

import gpuselfsim as gs
from tests.helpers import assert_close

X, Y = gs.FGN(0.7).sample(40, reps=2, rng=1)
DAYS = pd.date_range("1990-01-01", periods=40)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf(tmp_path, engine):
    path, holed = tmp_path / "f.nc", np.where(np.arange(40) == 7, np.nan, Y)
    variables = {"flow": ("time", X, {"units": "m3/s"}), "rain": (("site", "time"), [holed, X])}
    variables["grid"] = (("time", "a", "b"), np.ones((40, 2, 2)))
    packed = {"rain": {"dtype": "int16", "scale_factor": 1e-3, "_FillValue": -9999}}
    xarray.Dataset(variables, {"time": DAYS}).to_netcdf(path, engine=engine, encoding=packed)
    table = gs.read_table(path, sheet="flow")
    assert np.array_equal(table.values, X) and np.array_equal(table.times, DAYS)
    assert table.source.unit == "m3/s" and gs.read_series(path, column="flow").size == 40
    assert_close(
        gs.read_table(path, sheet="rain", missing="zero").values, [np.nan_to_num(holed), X], 6e-4
    )
    for sheet, message in (
        (None, "give sheet, from .*'rain'"),
        ("grid", "dimensions"),
        ("x", "no variable"),
    ):
        with pytest.raises(ValueError, match=message):
            gs.read_table(path, sheet=sheet)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ValueError, match="cannot be read as NetCDF"):
        gs.read_table(path)


def test_plain_hdf5(tmp_path):
    with h5py.File(path := tmp_path / "f.h5", "w") as file:
        file["run/time"], file["run/load"], file["other"] = 0.5 * np.arange(40), X, Y[:30]
    table = gs.read_table(path, sheet="load")
    assert np.array_equal(table.values, X) and table.times[-1] == 19.5
    assert np.array_equal(gs.read_series(path, sheet="other"), Y[:30])


def test_wav(tmp_path):
    samples = (1000 * np.c_[X, Y]).astype("int16")
    scipy.io.wavfile.write(path := tmp_path / "f.wav", 8000, samples)
    table = gs.read_table(path)
    assert np.array_equal(table.values, samples.T) and table.source.step == "125 us"
    with pytest.raises(ValueError, match="lines is for text"):
        gs.read_table(path, lines="1-5")


def test_edf_is_named(save):
    with pytest.raises(ValueError, match=r"EDF.*pyedflib"):
        gs.read_series(save(b"0".ljust(168) + b"01.03.2100.00.00".ljust(344) + bytes(200)))


def test_a_big_endian_matlab_4_file(save):
    content = struct.pack(">5i", 1000, 40, 1, 0, 2) + b"x\0" + X.astype(">f8").tobytes()
    assert np.array_equal(gs.read_series(save(content)), X)


@pytest.mark.slow
def test_formats_on_far_cells_of_a_workbook_cost_nothing(tmp_path):
    book = openpyxl.Workbook()
    for value in X:
        book.active.append([value])
    for cell in ("XFD2", "A1000000"):
        book.active[cell].number_format = "0.00"
    book.save(tmp_path / "b.xlsx")
    assert_close(gs.read_series(tmp_path / "b.xlsx"), X, 1e-14)


def test_a_list_inside_many_envelopes(save):
    results = [{"metric": {"pod": "p"}, "values": [[i, str(v)] for i, v in enumerate(X)]}] * 50
    content = pd.Series({"result": results}).to_json()
    assert_close(gs.read_series(save(content), sheet="result.3.values"), X)
