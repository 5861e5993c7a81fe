"""Text in a CSV file that a spreadsheet must not run. It takes an apostrophe as the mark of text."""

_FORMULA_STARTS = tuple("=+-@\t\r")


def marked_as_text(text: str) -> str:
    return f"'{text}" if text.lstrip("' \n").startswith(_FORMULA_STARTS) else text


def unmarked(cell: str) -> str:
    return cell[1:] if marked_as_text(cell[1:]) == cell else cell
