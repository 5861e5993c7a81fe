"""This package finds a ladder's buckets by one adjoint sweep, on paths or on a grid."""
