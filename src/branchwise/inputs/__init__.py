"""The user's own tables, from CSV, Excel or Parquet."""
