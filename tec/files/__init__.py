"""Reading users' rows, from files in common formats or from Arrow. See docs/reference/files.md.

Every command reads through `Reading.batches`. `sources` finds and opens the files, `formats` splits
each into cells, and `columns` matches the header and converts the cells to values.
"""

from tec.files.columns import Choice, Column, Flag, Id, Number, Time
from tec.files.columns import layouts as layouts
from tec.files.options import ReadOptions
from tec.files.reading import LINE, Reading

__all__ = ["LINE", "Choice", "Column", "Flag", "Id", "Number", "ReadOptions", "Reading", "Time"]
