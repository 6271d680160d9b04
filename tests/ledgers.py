"""What a reading says of a user's files."""

from branchwise.inputs.brief import in_brief


def told(reading):
    """The warnings, and then the ledger as `check` shows it."""
    return " ".join([*reading.warnings, *(line for _, lines in in_brief(reading.ledger()) for line in lines)])


def unaccounted(ledger, rows):
    """The cells of `rows`, by line and column, that no entry of their file's `ledger` covers."""

    def numbers(entry, axis):
        return {n for part in entry[axis] for first, last in part["numbers"] for n in range(first, last + 1)}

    covered = [(numbers(entry, "rows"), numbers(entry, "columns"), entry) for entry in ledger]
    text = {
        n
        for entry in ledger
        for part in entry["rows"]
        if part["role"] in ("title or note", "header") or not part["used"]
        for first, last in part["numbers"]
        for n in range(first, last + 1)
    }
    cells = ((r, c) for r, row in enumerate(rows, 1) for c, cell in enumerate(row, 1) if str(cell).strip())
    return [
        (r, c)
        for r, c in cells
        if r not in text and not any(r in lines and c in columns for lines, columns, _ in covered)
    ]
