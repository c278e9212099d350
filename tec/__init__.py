"""Thresholded Eligibility Control: recommendations that steer exposure to unmet demand.

`tec.algorithms` holds the mathematics, `tec.client` talks to a running service, and
`tec.schemas` describes what they exchange. Importing `tec` loads none of them.
"""

__version__ = "0.1.0"
