"""From bytes, in any file format, to a sheet of cells."""
