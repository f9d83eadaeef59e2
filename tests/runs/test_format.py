"""Files stay readable, are as documented, and nothing in a file is trusted."""

import json
import shutil
import zlib
from dataclasses import fields, is_dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest

import fermion_shadow_chem as fsc
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import prepare
from fermion_shadow_chem.protocols.streams import Chunk
from fermion_shadow_chem.records.reader import RunReader
from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.records.writer import RunWriter
from fermion_shadow_chem.runs.stored import make_header

# Files of format 1 with the numbers that they gave when they were written. Never write them anew.
DATA = Path(__file__).parent / "data"
H2_FCI = -1.13727017
EXPECTED = json.loads((DATA / "format1.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_files_of_format_1_give_their_numbers(name):
    expected, result = EXPECTED[name], fsc.analyze(DATA / name).to_dict()
    for key in ("ensemble", "mitigation", "seed", "shots", "calibration_shots", "fci_energy"):
        assert result[key] == expected[key]
    plain = fsc.analyze(DATA / name, estimator="plain", mitigation="none")
    if result["ensemble"] != "tailored":
        assert plain.energy.value == pytest.approx(expected["plain_energy"], abs=1e-10)
    value, stderr = expected["energy"]["value"], expected["energy"]["stderr"]
    assert result["energy"]["value"] == pytest.approx(value, abs=stderr / 20)
    assert result["energy"]["stderr"] == pytest.approx(stderr, rel=0.05)
    assert abs(result["energy"]["value"] - H2_FCI) < 4 * result["energy"]["stderr"]


def test_a_file_of_format_2_gives_its_numbers():
    result = fsc.analyze(DATA / "zne.h5")
    assert (result.mitigation, result.shots, result.calibration_shots) == ("zne", 22_500, 1600)
    for found, value, stderr in (
        (result.energy, -1.144411, 0.005288),
        (result.unmitigated_energy, -1.093932, 0.004682),
    ):
        assert found.value == pytest.approx(value, abs=stderr / 20)
        assert found.stderr == pytest.approx(stderr, rel=0.05)
    assert abs(result.energy.value - H2_FCI) < 4 * result.energy.stderr


def test_the_documented_layout_is_enough_to_read_the_shots():
    """⟨n_p⟩ by plain h5py, from the formulas of docs/development.md."""
    path = DATA / "clifford-per-term.h5"
    with h5py.File(path) as file:
        stream, chunks = file["streams/uniform"], file["chunks"][:]
        sizes, repetitions = chunks[chunks[:, 0] == 0, 1:].T
        circuit = np.repeat(np.arange(sizes.sum()), np.repeat(repetitions, sizes))
        z = 1.0 - 2 * np.unpackbits(stream["outcomes"][:], axis=1, count=4)
        signs = 1.0 - 2 * np.unpackbits(stream["negative"][:], axis=1, count=8)[circuit]
        pairs = stream["permutation"][:][circuit].reshape(-1, 4, 2).astype(int)
    values = z * signs[:, 0::2] * signs[:, 1::2] * np.sign(pairs[..., 1] - pairs[..., 0])
    occupations = [(1 - values[np.all(pairs // 2 == p, axis=2)].mean()) / 2 for p in range(4)]
    read = fsc.analyze(path, mitigation="none").one_rdm.value
    np.testing.assert_allclose(np.diag(read), occupations, atol=1e-12)


def test_the_documented_layout_of_format_2_is_enough_to_read_the_shots(tmp_path):
    """Without noise, each folded circuit shows the occupations of its rotated orbitals."""
    molecule, path = (
        fsc.load_molecule("H 0 0 0; H 0 0 0.9; H 0 0 2", multiplicity=2),
        tmp_path / "a",
    )
    fsc.estimate_energy(molecule, state="hf", mitigation="zne", shots=2e5, seed=1, out=path)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 2
        chunks, real = file["chunks"][:], file["protocol/design/orbitals"][:]
        table = np.concatenate([np.stack([real, real], axis=1), file["protocol/unitaries"][:]])
        occupied = file["protocol/reference"][:].reshape(2, 1, 3)
        for code, name in ((4, "folded"), (5, "folded-complex"), (6, "readout-calibration")):
            stream = file[f"streams/{name}"]
            (repetitions,) = set(chunks[chunks[:, 0] == code, 2])
            bits = np.unpackbits(stream["outcomes"][:], axis=1, count=6)
            means = bits.reshape(-1, repetitions, 6).mean(axis=1)
            if code == 6:
                np.testing.assert_array_equal(means, stream["inputs"][:])
                continue
            assert set(stream["scale"][:]) == {1, 3, 5}
            exact = np.sum(abs(table[stream["rotation"][:]]) ** 2 * occupied, axis=3).reshape(-1, 6)
            # A mean of bits has a standard error of at most 0.5 / √repetitions.
            assert np.abs(means - exact).max() < 5 * 0.5 / np.sqrt(repetitions) < 0.15


def assert_same(one, other):
    assert is_dataclass(one) == is_dataclass(other)
    if is_dataclass(one):
        for item in fields(one):
            assert_same(getattr(one, item.name), getattr(other, item.name))
    elif isinstance(one, np.ndarray):
        assert one.dtype == other.dtype
        np.testing.assert_array_equal(np.broadcast_to(one, other.shape), other)
    else:
        assert one == other


@pytest.mark.parametrize(
    ("ensemble", "mitigation"),
    [
        ("spin", "per-term"),
        ("clifford", "symmetry"),
        ("haar", "calibration"),
        ("tailored", "per-term"),
        ("tailored", "calibration"),
    ],
)
def test_every_field_of_protocols_and_records_comes_back(h2, tmp_path, ensemble, mitigation):
    experiment = prepare(h2, Options(ensemble=ensemble, mitigation=mitigation, seed=2))
    protocol, rng = experiment.measurement.protocol, np.random.default_rng(0)
    sizes = [(0, 7, 3), (7, 1, 11), (8, 5, 1)]
    chunks = [Chunk(stream, *size) for size in sizes for stream in protocol.streams]
    shapes = [(chunk.size, chunk.repetitions, protocol.n_qubits) for chunk in chunks]
    records = [
        Record(protocol.draw(chunk), rng.integers(0, 2, shape, dtype=np.uint8))
        for chunk, shape in zip(chunks, shapes, strict=True)
    ]
    with RunWriter(tmp_path / "run.h5") as writer:
        writer.write_whole(make_header(experiment, {}, "measured"), chunks, iter(records))
    with RunReader(tmp_path / "run.h5") as reader:
        assert_same(protocol, reader.header.protocol)
        for written, (_, read) in zip(records, reader.records(), strict=True):
            assert_same(written, read)


def crc(arrays):
    return zlib.crc32(b"".join(np.asarray(arrays[name]).tobytes() for name in sorted(arrays)))


def reseal(file):
    """Make the checksums right again, as a faulty writer would."""
    paths = []
    file.visititems(lambda name, item: paths.append(name) if hasattr(item, "dtype") else None)
    fixed = [p for p in paths if p.split("/")[0] in ("header", "chunks", "molecule", "protocol")]
    file.attrs["checksum"] = np.uint32(crc({path: file[path][...] for path in fixed}))
    streams = ["uniform", "uniform-calibration", "tailored", "tailored-calibration"]
    for number, (code, size, repetitions) in enumerate(file["chunks"][:]):
        earlier = [row for row in file["chunks"][:number] if row[0] == code]
        circuit, shot = sum(r[1] for r in earlier), sum(r[1] * r[2] for r in earlier)
        group = file.get(f"streams/{streams[code % 4]}", {})
        arrays = {name: data[circuit : circuit + size] for name, data in group.items()}
        if arrays:
            arrays["outcomes"] = group["outcomes"][shot : shot + size * repetitions]
        file["checksums"][number] = crc(arrays)


@pytest.mark.parametrize(
    ("name", "dataset", "place", "value", "cause"),
    [
        ("clifford-per-term", "streams/uniform/permutation", (3, 0), 200, "not a permutation"),
        ("clifford-per-term", "streams/uniform/permutation", 3, 1, "not a permutation"),
        ("clifford-per-term", "streams/uniform-calibration/targets", (0, 1), 8, "monomial"),
        ("clifford-per-term", "streams/uniform-calibration/targets", 0, [0, 1, 2, -1], "monomial"),
        ("clifford-per-term", "streams/uniform-calibration/inputs", (0, 1), 4, "unknown code"),
        ("clifford-per-term", "protocol/modes", 0, 1, "no permutation"),
        ("clifford-per-term", "chunks", (0, 1), 10**15, "does not fit"),
        ("clifford-per-term", "chunks", (0, 0), 2, "does not fit"),
        ("clifford-per-term", "done", 0, 0, "contradict"),
        ("clifford-per-term", "molecule/two_body", 0, np.nan, "not finite"),
        ("clifford-per-term", "molecule/hf_modes", 1, 2, "molecule does not fit"),
        ("spin-symmetry", "streams/uniform/permutation", 0, np.arange(12)[::-1], "mixes the spins"),
        ("haar", "streams/uniform/matrix", (2, 0, 0), np.inf, "orthogonal"),
        ("tailored", "streams/tailored/rotation", 5, 40_000, "rotation"),
        ("tailored", "streams/tailored/order", (5, 0), 4, "not a permutation"),
        ("tailored", "streams/tailored/paulis", (5, 0), 4, "Pauli"),
        ("tailored", "protocol/design/orbitals", 0, 0.5, "no rotations"),
    ],
)
def test_impossible_content_is_refused(tmp_path, name, dataset, place, value, cause):
    path = shutil.copy(DATA / f"{name}.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        file[dataset][place] = value
        reseal(file)
    with pytest.raises(fsc.RunFileError, match=f"damaged: .*{cause}"):
        fsc.analyze(path)


def test_a_changed_byte_is_noticed_or_harmless(tmp_path):
    whole, path = (DATA / "tailored.h5").read_bytes(), tmp_path / "run.h5"
    expected, refused = fsc.analyze(DATA / "tailored.h5").energy, 0
    rng = np.random.default_rng(0)
    for place in rng.choice(len(whole), 120, replace=False):
        changed = bytearray(whole)
        changed[place] ^= 1 << int(rng.integers(8))
        path.write_bytes(changed)
        try:
            assert fsc.analyze(path).energy == expected
        except fsc.RunFileError:
            refused += 1
    assert refused > 60


@pytest.mark.parametrize("length", [3, 40, 500, 9000, -1])
def test_a_truncated_file(tmp_path, length):
    (tmp_path / "run.h5").write_bytes((DATA / "haar.h5").read_bytes()[:length])
    with pytest.raises(fsc.RunFileError, match="truncated"):
        fsc.analyze(tmp_path / "run.h5")


def test_missing_foreign_and_newer_files(shadowchem, tmp_path):
    (tmp_path / "empty.h5").touch()
    (tmp_path / "text.h5").write_text("energy = -1.137")
    with h5py.File(tmp_path / "foreign.h5", "w") as file:
        file["energy"] = -1.137
    with h5py.File(shutil.copy(DATA / "haar.h5", tmp_path / "newer.h5"), "r+") as file:
        file.attrs["format_version"] = 99
    with h5py.File(shutil.copy(DATA / "haar.h5", tmp_path / "partial.h5"), "r+") as file:
        del file["streams/uniform/outcomes"]
    for name, cause in {
        "absent.h5": "No such file",
        ".": "folder",
        "empty.h5": "is empty",
        "text.h5": "not in HDF5 format",
        "foreign.h5": "HDF5 file, but not a run file",
        "newer.h5": "newer format 99",
        "partial.h5": "lacks streams/uniform/outcomes",
    }.items():
        status, printed, message = shadowchem("analyze", tmp_path / name, "--json")
        assert (status, printed, message.count("\n")) == (2, "", 1)
        assert cause in message
