"""riskbatch's own tables and YAML files."""
