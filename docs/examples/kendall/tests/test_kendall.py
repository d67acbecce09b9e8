from mfcore_kendall import Kendall

from mfcore.testing import conformance_test

test_conformance = conformance_test(Kendall)
