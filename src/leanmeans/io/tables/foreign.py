"""Formats that hold tables but are not read, known by their first bytes, so that a refusal can say what to do."""

import re

_UNPACK = "unpack it first"
# The first bytes, what they show the file to be, and a way to get a table out of it.
_FORMATS = [
    (rb"SQLite format 3\0", "an SQLite database", "export a table with sqlite3 -header -csv FILE 'select * from NAME'"),
    (rb".{8}DUCK.\0\0\0", "a DuckDB database", "export a table with COPY NAME TO 'table.parquet'"),
    (rb"\0\x01\0\0Standard (Jet|ACE) DB", "an Access database", "export a table from Access as CSV"),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", "export it as CSV with writematrix or writetable"),
    (
        rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n",
        "an HDF5 file",
        "export an array with h5py and numpy.save, or a frame with pandas.read_hdf and to_csv",
    ),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", "export it with xarray's to_dataframe and to_csv"),
    (rb"X\n\0\0\0[\x02\x03]|A\n[23]\n\d{6}\n\d{6}\n", "an RDS file", "export it in R with readRDS and write.csv"),
    (rb"RD[XA][23]\n[XA]\n", "an RData file", "export it in R with load and write.csv"),
    (rb"\$FL[23]@\(#\)", "an SPSS file", "export it as CSV from SPSS, or with pandas.read_spss and to_csv"),
    (
        rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\0\x01]",
        "a Stata file",
        "export it with Stata's export delimited, or with pandas.read_stata and to_csv",
    ),
    (
        rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB",
        "a SAS file",
        "export it as CSV from SAS, or with pandas.read_sas and to_csv",
    ),
    (
        rb"\x80[\x02-\x05]|\(+[dl]p0\n|[\]}]q\0|c(copy_reg|(numpy|pandas)\.[\w.]+)\n\w+\n[pq]",
        "a Python pickle",
        "loading one can run code, so if you trust it, load it yourself and export it with to_csv or numpy.save",
    ),
    (rb"Obj\x01", "an Avro file", "export it with polars.read_avro and write_parquet"),
    (rb"ORC[\0-\x08\x0a\x11].{0,16}\0", "an ORC file", "export it with pandas.read_orc and to_parquet"),
    (rb"FEA1\0\0\0\0", "a Feather 1 file", "export it with pandas.read_feather and to_parquet"),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard file", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07", "a 7z or RAR archive", _UNPACK),
    (rb"\x93NUMPY|ARROW1\0\0|PAR1\x15", "a compressed .npy, Arrow or Parquet file", _UNPACK),
]


def refuse_foreign(head: bytes, title: str) -> None:
    """Raise an error with advice if `head`, a file's first bytes after decompression, shows one of these formats."""
    for start, name, advice in _FORMATS:
        if re.match(start, head, re.DOTALL):
            raise ValueError(f"{title} is {name}, which leanmeans does not read; {advice}.")
