"""Thresholded Eligibility Control: recommendations that steer exposure to unmet demand.

`tec.algorithms` holds the mathematics, `tec.client` calls a running service, and `tec.schemas`
defines the requests and responses. Importing `tec` loads none of them.
"""

__version__ = "0.3.0"
