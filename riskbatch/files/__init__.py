"""Bytes to tables and trees: encodings, cells, CSV, workbooks and YAML. Nothing here knows of finance."""
