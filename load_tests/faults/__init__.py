"""`make faults`: inject faults into real processes under traffic, then audit the results."""
