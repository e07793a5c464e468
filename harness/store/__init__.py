"""The results directory: immutable Parquet files, the SQL views over them, and launch records."""
