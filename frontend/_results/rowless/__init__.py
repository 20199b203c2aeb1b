"""A fit without its rows: what is kept, what may still tell of a row, and its file."""
