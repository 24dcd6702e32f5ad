"""The bytes of a source's file as a table."""

import io
import warnings
import zipfile

import pandas as pd


def csv_table(content):
    return pd.read_csv(io.BytesIO(content), skipinitialspace=True)


def zipped_csv_table(content):
    """The first CSV file in the archive."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name for name in archive.namelist() if name.endswith(".csv")]
        if not names:
            raise ValueError("the archive holds no CSV file")
        return csv_table(archive.read(names[0]))


def r_table(content):
    """The one data frame in an RData file. Its times are seconds since 1970."""
    import rdata  # Here, so that the other sets can do without it.

    with warnings.catch_warnings():
        # The bare columns are all that is wanted of R's classes.
        warnings.filterwarnings("ignore", "Missing constructor")
        parsed = rdata.parser.parse_data(content, extension=".rda")
        (columns,) = rdata.conversion.convert(parsed, constructor_dict={}).values()
    return pd.DataFrame({str(name): values for name, values in columns.items()})
