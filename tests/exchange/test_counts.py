"""Counts files, as people and vendors' tools save them."""

import json
from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fermion_shadow_chem as fsc
from fermion_shadow_chem.exchange.counts import Expected, parse_counts, read_counts

NAMES = ["c00000", "c00001", "c00002"]
COUNTS = [{"0011": 5, "1100": 2}, {"0000": 1, "0110": 3, "1011": 4}, {"0001": 6}]
ROWS = [(name, *row) for name, table in zip(NAMES, COUNTS, strict=True) for row in table.items()]
SEEDED = settings(derandomize=True, deadline=None, max_examples=250, database=None)


def expected(n=4):
    return Expected(NAMES, [7, 8, 6], range(n))


def parsed(text, n=4):
    return parse_counts(text, "counts", expected(n)).by_circuit


def table(header="circuit,bits,count", row="{0},{1},{2}", spell=str):
    return "\n".join([header, *(row.format(name, spell(bits), k) for name, bits, k in ROWS)])


def respelled(spell):
    return [{spell(bits): count for bits, count in counts.items()} for counts in COUNTS]


def shots(counts, spell=str):
    return [spell(bits) for bits, count in counts.items() for _ in range(count)]


def shares(counts, digits=17):
    return {bits: round(k / sum(counts.values()), digits) for bits, k in counts.items()}


def named(tables, name=str):
    return dict(zip(map(name, NAMES), tables, strict=True))


JSON_FORMS = {
    "by name": named(COUNTS),
    "by file": named(COUNTS, "job\\circuits\\{}.QASM".format),
    "by number": dict(enumerate(COUNTS)),
    "by position": COUNTS,
    "wrapped": {"backend": "x", "name": "my job", "counts": named(COUNTS)},
    "named items": [{"name": k, "counts": v} for k, v in reversed(named(COUNTS).items())],
    "braket": [{"measurementCounts": counts, "measuredQubits": [0, 1, 2, 3]} for counts in COUNTS],
    "qiskit result": {
        "backend_name": "aer",
        "results": [
            {"header": {"name": f"circuit-{2 - i}"}, "shots": 7, "data": {"counts": counts}}
            for i, counts in enumerate(respelled(lambda bits: hex(int(bits, 2))))
        ],
    },
    "registers": named(respelled(lambda bits: f"{bits[:1]} {bits[1:]}")),
    "cirq histogram": named(respelled(lambda bits: int(bits, 2))),
    "tuples": named(respelled(lambda bits: str(tuple(map(int, bits))))),
    "memory": named(map(shots, COUNTS)),
    "cirq measurements": named({"m": shots(c, lambda b: list(map(int, b)))} for c in COUNTS),
    "records": [{"circuit": name, "bits": bits, "count": k} for name, bits, k in ROWS],
    "floats": named({bits: float(k) for bits, k in counts.items()} for counts in COUNTS),
    "probabilities": named(map(shares, COUNTS)),
    "rounded probabilities": [{"probabilities": shares(counts, 3)} for counts in COUNTS],
}
TEXT_FORMS = {
    "csv": table(),
    "title and semicolons": table("Job 7, Tuesday\n\nCircuit;Bit string;Counts", "{0};{1};{2};"),
    "tabs, reordered": table("count\tNAME\toutcome\tnote", "{2}\t{0}\t{1}\tok"),
    "aligned": table("  circuit   bits  count", "  {0}    {1}  {2}"),
    "pandas index": table(",circuit,bits,count", "9,{0},{1},{2}.0"),
    "quoted": table('"circuit", "bits", "count"', '"{0}", "{1}", "{2}"\n,,'),
    "repeated header": table(row="{0},{1},{2}\ncircuit,bits,count"),
    "zeros stripped": table(spell=int),
    "kept as text": table(spell="'{}".format),
    "kept by a formula": table(spell='"=""{}"""'.format),
    "kets": table(spell="|{}>".format),
    "a row a shot": "\n".join(
        ["circuit,bits", *(f"{c},{b}" for c, b, k in ROWS for _ in range(k))]
    ),
    "json lines": "\n".join(
        json.dumps({"circuit": k, "counts": v}) for k, v in named(COUNTS).items()
    ),
    "exponents": table(row="{0},{1},{2:.0E}"),
    "savetxt": table(row="{0},{1},{2:.18e}"),
    "printed": str(named(COUNTS)),
    "printed counters": str(named(map(Counter, respelled(lambda bits: int(bits, 2))))),
    "printed tuples": "\n".join(map(str, respelled(lambda bits: tuple(map(int, bits))))),
    "printed numpy": str([{np.str_(b): np.int64(k) for b, k in c.items()} for c in COUNTS]),
    "printed defaultdict": str(defaultdict(dict, named(COUNTS))),
    "column of probabilities": "circuit,bits,probability\n"
    + "\n".join(f"{i},{b},{p}" for i, c in enumerate(COUNTS) for b, p in shares(c).items()),
    "lines of one key": "\n".join(json.dumps({k: v}) for k, v in named(COUNTS).items()),
} | {name: json.dumps(value) for name, value in JSON_FORMS.items()}


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_every_form_gives_the_same_counts(form):
    assert parsed(TEXT_FORMS[form]) == dict(enumerate(COUNTS))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding):
    path = tmp_path / "counts.csv"
    path.write_text(f"Zählung\n{table()}\n", encoding=encoding, newline="\r\n")
    assert read_counts([str(path)], expected()).by_circuit == dict(enumerate(COUNTS))


def test_a_failed_job_is_a_missing_circuit():
    assert parsed(json.dumps([COUNTS[0], None, {}])) == {0: COUNTS[0]}


def test_a_guess_about_the_outcomes_is_reported():
    for form, note in [("zeros stripped", "leading zeros"), ("cirq histogram", "decimal")]:
        assert note in parse_counts(TEXT_FORMS[form], "counts", expected()).notes[0]


@pytest.mark.parametrize(
    ("rows", "n", "cause"),
    [
        ("0,10,5\n0,11,2", 4, "line 2.*may be a decimal number"),
        ("0,0011,5\n0,11,2", 4, "line 3.*unlike others"),
        ("0,0011,5\n0,0012,2", 4, "line 3.*unlike others"),
        ("0,1100,5\n0,12,2", 4, "line 3.*unlike others"),
        ("0,011,5", 4, "3 digits"),
        ("0,110,5\n0,101,2", 4, "shorter than"),
        ("0,0x10,5", 4, "more bits"),
        ("0,1.1E+11,5", 12, "not a row of bits"),
        ("0,1100000000000000,5\n0,110,2", 16, "spreadsheet rounds"),
        ("0,0011,0.25\n0,1100,0.75", 4, "line 2.*not a whole number out of 7 shots"),
        ("1,0011,0.25\n1,1100,0.25", 4, "add up to 0.5"),
        ("0,0011,4.5\n0,1100,2.5", 4, "not mitigated values"),
        ("0,0011,-3", 4, "whole number"),
        ("0,0011,1.2E+05", 4, "whole number"),
        ("0,0011,1.25e1", 4, "whole number"),
        ("0,0011,1.000", 4, "whole number"),
        ('0,0011,"1,000"', 4, "whole number"),
        ("0,0011,1,234", 4, "4 cells"),
        ("0,0011", 4, "2 cells"),
        ("0,0011,5\n0,0011,5", 4, "line 3.*second time"),
        ("0,0011,5\nc00000,0110,5", 4, "second time"),
        ("3,0011,5", 4, "no circuit '3'"),
        ("0,0011,5\n,0110,5", 4, "no circuit ''"),
        ("", 4, "no counts"),
    ],
)
def test_unclear_tables_are_refused(rows, n, cause):
    with pytest.raises(fsc.InputError, match=cause):
        parsed(f"circuit,bits,count\n{rows}", n)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (" \n", "empty"),
        ("c00000,0011,5", "header"),
        ("circuit,bits,weight\nc00000,0011,1", "unclear columns"),
        ("circuit,bits,count,count\nc00000,0011,1,2", "unclear columns"),
        ('{"c00000": {"0011": 5, "0011": 2}}', "twice"),
        ('{"c00000": {"0011": 5}', "not valid JSON"),
        ('{"c00000": {"0011": true}}', "whole number"),
        ('{"0011": 5}', "lists 1 results without"),
        ('{"job": "17", "state": "queued"}', "found an object with the keys 'job', 'state'"),
        ('{"c00000": {"shots": {"a": 1}}}', "'c00000'.*found an object with the keys 'shots'"),
        ("{'c00000': {'0011': 5, '0011': 2}}", "twice"),
        ("{'c00000': {'0011': 2 + 3}}", "holds code"),
        ("[" * 10**5, "not valid JSON"),
    ],
    ids=lambda text: text[:30],
)
def test_unclear_files_are_refused(text, cause):
    with pytest.raises(fsc.InputError, match=cause):
        parsed(text)


def test_printed_text_is_never_run(tmp_path):
    with pytest.raises(fsc.InputError, match="holds code"):
        parsed(f"{{'c00000': open({str(tmp_path / 'made')!r}, 'w')}}")
    assert not list(tmp_path.iterdir())


def test_probabilities_from_fewer_shots_are_noticed():
    rng, names = np.random.default_rng(1), [f"c{i:05}" for i in range(20)]
    tables = [Counter(f"{k:03b}" for k in rng.integers(0, 8, 100)) for _ in names]
    text = json.dumps([shares(table) for table in tables])
    found = parse_counts(text, "counts", Expected(names, [100] * 20, range(3)))
    assert found.by_circuit == dict(enumerate(tables))
    with pytest.raises(fsc.InputError, match="multiples of 3/300"):
        parse_counts(text, "counts", Expected(names, [300] * 20, range(3)))


@pytest.mark.parametrize(
    "name", ["{name}.json", "result_{name}.txt", "{name}/results.json", "job{number}.json"]
)
def test_one_file_for_each_circuit(tmp_path, name):
    # Alone, the last file's only outcome, "1", could be a number or a row that lost its zeros.
    tables = respelled(lambda bits: str(int(bits, 2)))
    for number, circuit, counts in zip((8, 9, 10), NAMES, tables, strict=True):
        path = tmp_path / name.format(name=circuit, number=number)
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(counts))
    (tmp_path / ".hidden.json").write_text("junk")
    as_a_shell_sorts = sorted(map(str, tmp_path.rglob("[!.]*.*")))
    for source in (tmp_path, as_a_shell_sorts):
        assert read_counts(source, expected()).by_circuit == dict(enumerate(COUNTS))


def test_python_objects():
    arrays = [np.array(shots(counts, lambda b: list(map(int, b)))) for counts in COUNTS]
    numbered = respelled(lambda bits: np.int64(int(bits, 2)))
    for source in (named(COUNTS), tuple(map(Counter, COUNTS)), arrays, numbered):
        assert read_counts(source, expected()).by_circuit == dict(enumerate(COUNTS))
    assert read_counts({2: {11: 6}}, expected()).by_circuit == {2: {"1011": 6}}
    for source, cause in [([], "Give the path"), (7, "found 7"), ([object()], "holds a object")]:
        with pytest.raises(fsc.InputError, match=cause):
            read_counts(source, expected())


def counts_or_our_error(text):
    try:
        found = parsed(text)
    except fsc.InputError:
        return
    for place, counts in found.items():
        assert 0 <= place < len(NAMES)
        assert all(len(b) == 4 and not b.strip("01") and k > 0 for b, k in counts.items())


MARKS = ["__type__", "__value__", "cirq_type", "records", "measuredQubits", "qubits", "shots"]
WORDS = st.sampled_from(
    [*NAMES, *MARKS, "counts", "results", "data", "name", "bits", "m", "0011", "0x3"]
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-1, 12) | st.floats() | WORDS | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=8,
)


@SEEDED
@given(VALUES)
def test_any_json_gives_counts_or_our_error(value):
    counts_or_our_error(json.dumps(value))


@SEEDED
@given(st.sampled_from(list(TEXT_FORMS.values())), st.data())
def test_any_edit_gives_counts_or_our_error(text, data):
    start = data.draw(st.integers(0, len(text)))
    insert = data.draw(st.text('01279,;"\n {}[]:.-ex²٣', max_size=4) | st.text(max_size=3))
    counts_or_our_error(text[:start] + insert + text[start + data.draw(st.integers(0, 9)) :])


@SEEDED
@given(st.integers(2, 18), st.sampled_from(["0{}b", "b", "d", "#x"]), st.data())
def test_outcomes_are_read_rightly_or_refused(n, style, data):
    numbers = data.draw(st.sets(st.integers(0, 2**n - 1), min_size=1, max_size=5))
    words = {format(number, style.format(n)): 1 for number in numbers}
    try:
        found = parsed(json.dumps({"c00001": words}), n)
    except fsc.InputError:
        assert style in ("b", "d")
    else:
        assert found == {1: {format(number, f"0{n}b"): 1 for number in numbers}}
