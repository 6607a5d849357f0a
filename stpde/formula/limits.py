"""How large a formula and its design may be. Each is checked before the work that it bounds."""

MAX_LENGTH = 10_000  # characters in a formula
MAX_DEPTH = 50  # brackets, or operations, within one another
MAX_RANDOM_TERMS = 20
MAX_FIXED_TERMS = 200  # after expansion, and besides the intercept
MAX_SUMMANDS = 400  # terms as written, counting those that repeat or are subtracted
MAX_ORDER = 10  # factors in one interaction
MAX_PRODUCTS = 4_000  # products formed in an expansion, counting those that turn out equal
MAX_DEGREE = 10  # of poly
MAX_FIXED_COLUMNS = 500
MAX_CELLS = 200_000_000  # rows times fixed columns
MAX_LABEL = 500  # characters in a cell of text
