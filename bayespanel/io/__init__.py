"""Reading data: files and DataFrames become a Panel."""
