"""Planning missing work, running it, and the Parquet store."""
