"""These limits on input are well above real use. A job that passes one is refused at once."""

JOB_FILE_BYTES = 2**20
DATA_FILE_BYTES = 2**29  # also of a workbook or Parquet file once unpacked
TABLE_ROWS = 2_000_000
TABLE_COLUMNS = 256
YAML_DEPTH = 32
YAML_ALIASES = 1_000
YAML_VALUES = 200_000  # once aliases are expanded
XML_DEPTH = 64
XML_ELEMENTS = 200_000  # in one trade, which is all that is held at a time
SET_UP_CURVES = 1000  # that the pricing configuration of an ORE set-up reaches
CURVE_PARTS = 50  # of a curve that is made from others, where each use of a part counts
TRADE_LEGS = 100
FIRST_YEAR, LAST_YEAR = 1951, 2150
TRADE_YEARS = 100
TRADE_PERIODS = 5_300  # in one leg: a century of weeks
PATHS = 2**26
RESULT_CELLS = 2_000_000_000  # scenarios × models × trades
SCENARIOS = 100_000
FORMULA_CHARACTERS = 2_000  # in one formula
FORMULA_CELL_CHARACTERS = 50_000  # in a schedule of them
FORMULA_DEPTH = 40
FORMULA_SIZE = 2_000  # names, numbers and operations, once named formulas are written out
