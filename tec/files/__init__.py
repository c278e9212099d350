"""Reading users' data files in their common formats. docs/files.md lists what is accepted.

Every command reads through `Reading.batches`. `formats` splits the file into cells, and each
`Column` converts its cells to values.
"""

from tec.files.columns import Choice, Column, Flag, Id, Number, Time
from tec.files.options import ReadOptions
from tec.files.reading import LINE, Reading

__all__ = ["LINE", "Choice", "Column", "Flag", "Id", "Number", "ReadOptions", "Reading", "Time"]
