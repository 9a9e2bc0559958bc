"""The saved format: a zip of JSON, NumPy arrays and Parquet tables. See docs/saved-format.md."""
