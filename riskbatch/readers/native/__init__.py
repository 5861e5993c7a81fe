"""This package reads riskbatch's own tables and YAML files."""
