"""Reading users' files, as people really save them. docs/files.md says what is accepted.

Every command reads through `Reading.batches`. A format turns the file into cells, and a `Column`
turns cells into values.
"""

from tec.files.columns import Choice, Column, Flag, Id, Number, Time
from tec.files.options import ReadOptions
from tec.files.reading import LINE, Reading

__all__ = ["LINE", "Choice", "Column", "Flag", "Id", "Number", "ReadOptions", "Reading", "Time"]
