"""A library that the lab needs from the system."""

import pytest

from cli.lab import lab_extra
from tec.errors import TecError


def test_a_missing_openmp_library_is_named_with_its_package():
    with pytest.raises(TecError, match="install libgomp1"), lab_extra():
        raise ImportError("libgomp.so.1: cannot open shared object file")
    with pytest.raises(ImportError, match="other"), lab_extra():
        raise ImportError("other")
