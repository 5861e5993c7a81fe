"""This package turns bytes into tables and trees, from CSV, workbooks, XML and YAML. It knows nothing of finance."""
