"""Steps that join a sweep."""
