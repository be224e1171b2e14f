"""The results folder: its Parquet files and its manifest."""
