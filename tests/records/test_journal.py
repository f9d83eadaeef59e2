"""A journal that is cut at any byte gives back the events before the cut."""

import numpy as np

from fermion_shadow_chem.records.journal import Journal

BITS = np.random.default_rng(0).integers(0, 2, (2, 7, 3), dtype=np.uint8)
FIRST, SECOND = [("uniform", 0), ("tailored", 5)], [("uniform", 1)]


def test_a_cut_line_is_skipped_and_later_lines_count():
    lines = []
    journal = Journal(append=lines.append)
    journal.sent("a", FIRST)
    journal.sent("b", SECOND)
    journal.returned("a", FIRST, BITS)
    journal.failed("b")
    for length in range(len(lines[2]) - 1):
        read = Journal(b"".join([*lines[:2], lines[2][:length], lines[3]]).splitlines())
        assert (read.queued, read.job_ids, FIRST[0] in read) == ({"a": FIRST}, [], False)
    read = Journal(b"".join(lines[:3]).splitlines())
    assert (read.queued, read.job_ids) == ({"b": SECOND}, ["a"])
    np.testing.assert_array_equal([read.take(key, 7, 3) for key in FIRST], BITS)
