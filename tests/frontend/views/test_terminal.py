"""Tables for a terminal."""

from factormix._views import folded_table, text_table


def test_a_wide_table_is_folded_and_loses_no_column():
    rows = [
        ["", *(f"cluster {k}" for k in range(12))],
        ["age", *(f"{k} (0 to 99)" for k in range(12))],
    ]
    lines = folded_table(rows)
    assert max(map(len, lines)) <= 100
    assert [line.split()[0] for line in lines if line] == ["cluster", "age"] * 2
    assert all(cell in "\n".join(lines) for row in rows for cell in row)
    narrow = [row[:4] for row in rows]
    assert folded_table(narrow) == text_table(narrow)
