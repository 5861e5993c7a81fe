"""A leading apostrophe marks text in a CSV file, so that a spreadsheet does not run it as a formula."""

_FORMULA_STARTS = tuple("=+-@\t\r")


def marked_as_text(text: str) -> str:
    return f"'{text}" if text.lstrip("' \n").startswith(_FORMULA_STARTS) else text


def unmarked(cell: str) -> str:
    return cell[1:] if marked_as_text(cell[1:]) == cell else cell
