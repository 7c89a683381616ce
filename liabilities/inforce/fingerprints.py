"""A short hash of each cell of a policy table, by which two runs can tell which columns changed."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def fingerprints(policies: pd.DataFrame) -> NDArray[np.int32]:
    """Return (policy, column). A blank is 0, and a number hashes alike whatever its type."""
    hashes = np.zeros(policies.shape, np.int32)
    for place, (_, cells) in enumerate(policies.items()):
        is_number = pd.api.types.is_numeric_dtype(cells)
        if is_number:  # Twelve digits survive any format of file.
            mantissa, exponent = np.frexp(cells.to_numpy(float, na_value=np.nan) + 0.0)
            values = np.ldexp(np.rint(mantissa * 2**40), exponent - 40)
        else:
            values = cells.astype(str).to_numpy(object)
        hashed = (pd.util.hash_array(values) % (2**31 - 1) + 1).astype(np.int32)
        hashes[:, place] = np.where(cells.isna(), 0, hashed)
    return hashes
