"""Sources whose columns have types: DataFrames, Stata files and Parquet files."""

import io
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayespanel.errors import BayespanelError
from bayespanel.io.cells import Column, cell_text
from bayespanel.io.formats import meanings, sizes
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet

NAME = "the DataFrame"


def read_frame(frame: pd.DataFrame) -> Sheet:
    """The table in a DataFrame. Row numbers are its index, if that is of distinct integers."""
    index = frame.index
    numbered = index.dtype.kind == "i" and index.is_unique and not index.hasnans
    rows = index.to_numpy(np.int64) if numbered else np.arange(len(frame))
    sheet = Sheet(NAME, _columns(frame, NAME), rows)
    sheet.notes["row numbers"] = "the index" if numbered else "positions, counted from 0"
    return sheet


def read_parquet(data: bytes, source: str, _: Options) -> Sheet:
    """The table in a Parquet file. Rows are counted from 1."""
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(data))
    _check_parquet(data, file, source)
    frame = file.read(use_threads=False).to_pandas(integer_object_nulls=True)
    return Sheet(source, _columns(frame, source), np.arange(len(frame)) + 1, notes={"format": "Parquet"})


def _check_parquet(data: bytes, file: Any, source: str) -> None:
    """A text that repeats is stored once, so texts are measured in that form before they are spelt out."""
    from pyarrow import parquet

    about = file.metadata
    groups = [about.row_group(number) for number in range(about.num_row_groups)]
    sizes.check_unpacked(sum(group.total_byte_size for group in groups), source)
    sizes.check_cells(sum(group.column(k).num_values for group in groups for k in range(about.num_columns)), source)
    names = [field.name for field in file.schema_arrow if field.type in (pa.string(), pa.large_string(), pa.binary())]
    texts = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=names).read(names, use_threads=False)
    chunks = (chunk for column in texts.columns for chunk in column.chunks)
    lengths = (pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0 for chunk in chunks)
    sizes.check_unpacked(sum(lengths), source)


def read_stata(data: bytes, source: str, _: Options) -> Sheet:
    """The table in a Stata file, with its value labels. Rows are counted from 1."""
    with warnings.catch_warnings(), pd.read_stata(io.BytesIO(data), iterator=True) as reader:
        warnings.simplefilter("ignore")
        sizes.check_cells(len(reader.variable_labels()) * getattr(reader, "_nobs", 0), source)
        frame = reader.read(convert_categoricals=False)
        # pandas refuses labels that repeat, and has no public map from columns to their sets of labels.
        labels_by_set, set_names = reader.value_labels(), getattr(reader, "_lbllist", ())
    if labels_by_set and len(set_names) != frame.shape[1]:
        raise BayespanelError(
            f"{source} has value labels, which cannot be matched to its columns with pandas {pd.__version__}. "
            "Export it from Stata as CSV, or pass pandas.read_stata(file) to bp.read."
        )
    label_sets = [labels_by_set.get(name) for name in set_names]
    columns = _columns(frame, source)
    for place, labels in enumerate(label_sets):
        columns[place] = meanings.labelled(columns[place], labels or {})
    return Sheet(source, columns, np.arange(len(frame)) + 1, notes={"format": "Stata"})


def _columns(frame: pd.DataFrame, source: str) -> list[Column]:
    """The columns, after any level of the index that is more than a row number."""
    if frame.columns.nlevels > 1:
        raise BayespanelError(f"{source} has several levels of column names. Flatten them to one.")
    if frame.columns.empty:
        raise BayespanelError(f"{source} is empty. Check how it was made.")
    columns = [column_of(cell_text(name), values) for name, values in frame.items()]
    names, levels = [column.name for column in columns], []
    for place in range(frame.index.nlevels):
        level = frame.index.get_level_values(place)
        name = cell_text(level.name)
        labels_matrix = len(level) == len(names) and {cell_text(label) for label in level} == set(names)
        is_row_number = not name and level.dtype.kind == "i" and not labels_matrix
        if name not in names and not is_row_number:
            levels.append(column_of(name, level.to_series()))
    return levels + columns


def column_of(name: str, values: pd.Series) -> Column:
    """The cells of a column that has a type."""
    kind = values.dtype.kind
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = [cell_text(level) for level in values.cat.categories]
        typed = values.cat.categories.dtype.kind in "iuf"
        column = Column.encoded(name, values.cat.codes.to_numpy(), pa.array([*levels, ""]), typed)
        return replace(column, levels=tuple(dict.fromkeys(levels)), all_levels=bool(values.cat.ordered))
    if isinstance(values.dtype, pd.StringDtype) and values.dtype.storage == "pyarrow":
        return Column.from_text(name, pa.array(values))
    if kind == "m":
        return replace(column_of(name, values / pd.Timedelta(days=1)), unit="day")
    if kind not in "iufM" or isinstance(values.dtype, pd.SparseDtype | pd.ArrowDtype):
        return Column.from_values(name, values)
    codes, distinct = pd.factorize(values)  # missing is -1, which picks the empty text added below
    if kind == "M":
        zoned = distinct.tz is not None
        texts = meanings.date_texts((distinct.tz_convert(None) if zoned else distinct).to_numpy("datetime64[us]"))
    else:
        texts = _number_texts(np.asarray(distinct))
    return Column.encoded(name, codes, pa.concat_arrays([texts, pa.array([""])]), kind != "M")


def _number_texts(numbers: np.ndarray) -> pa.Array:
    """The shortest text that reads back as each number; whole numbers in full."""
    if numbers.dtype.kind in "iu":
        return pa.array(numbers).cast(pa.string())
    numbers = numbers if numbers.dtype == np.float32 else numbers.astype(np.float64)
    whole = (numbers == np.round(numbers)) & (np.abs(numbers) < 2.0**62)
    integers = pa.array(np.where(whole, numbers, 0).astype(np.int64)).cast(pa.string())
    return pc.if_else(pa.array(whole), integers, pa.array(numbers).cast(pa.string()))
