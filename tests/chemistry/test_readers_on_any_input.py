"""Whatever a file holds, the readers give a molecule or this package's own error."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fermion_shadow_chem.chemistry import load_molecule, read_frames
from fermion_shadow_chem.errors import ShadowChemError

pytestmark = pytest.mark.filterwarnings("ignore::fermion_shadow_chem.errors.ShadowWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=250)

DATA = Path(__file__).parent / "data"
DUMPS = [path.read_text() for path in sorted(DATA.glob("*.fcidump"))]
PROGRAMS = [
    "#p hf/sto-3g units=au\n\nt\n\n0 1\nH-X(Iso=2) 0 0. 0. 0.\nH 1 r\n\nr 1. 2 .1\n",
    "! HF\n%paras r = 1, 2, 3 end\n* int 0 1\nH 0 0 0 0 0 0\nH: 1 0 0 {r} 0 0\n*\n",
    "%coords\nCTyp xyz Mult 1\ncoords\nHe 0 0 0\nend\nend\n",
    "$molecule\n0 1\n--\n0 1\nHe 0 0 0\n$end\n$rem\ninput_bohr true\n$end\n",
    "molecule m {\nH\n@H 1 r\nr = 1\nunits au\n}\n",
    "PM7 CHARGE=1\n\n\nH 0. 0 0. 0 0. 0 0 0 0\nH 1. 1 0. 0 0. 0 1 0 0\n",
    "$coord\n0 0 0 he f\n$eht charge=0\n$end\n",
    "\n3D\n\n2 1 V2000\n0 0 0 H 0 0\n0 0 1 H 0 0\n1 2 1\nM  CHG 1 1 1\nM  END\n",
    "\n\n\n0 0 V3000\nM  V30 COUNTS 1\nM  V30 BEGIN ATOM\nM  V30 1 H 0 0 0 0 CHG=-1\nM  END\n",
    "ATOM      1 HE   UNL A   1       0.000   0.000   0.117  1.00  0.00          HE1+\n",
    "2\n\nH -1 0.0 0.0 0.0 1\nH 0 0.0 0.0 1.0 1\ncharge 0\n",
]
GEOMETRIES = [
    (DATA / "frames.extxyz").read_text(),
    "2\ncharge=0 units=bohr\nH 0 0 0\nH 0 0 1.4\n",
    "0 1\nH 0 0 0\nH 0 0 0.74\n",
    "H\nH 1 r\nX 1 1 2 90\nHe 1 2 3 90 2 -d\nr = 0.74\nd = 120\n",
]
PIECES = [*"0129-+.,;:=/&$#!*(\"' \t\n\r\0²٣", "", "e999", "nan", "9" * 30, "H", "X", "UHF=T"]


@st.composite
def damaged(draw, samples):
    text = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, min(len(text), 100)) | st.integers(0, len(text)))
        piece = draw(st.sampled_from(PIECES) | st.text(max_size=3))
        text = text[:start] + piece + text[start + draw(st.sampled_from([0, 1, 2, 9, 40])) :]
    return text


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("readers") / "input"


@seeded
@given(content=damaged(DUMPS).map(str.encode) | st.binary(max_size=60))
def test_integral_files(path, content):
    path.write_bytes(content)
    with suppress(ShadowChemError):
        assert np.isfinite(load_molecule(path).hf_energy)


@seeded
@given(text=damaged(GEOMETRIES + PROGRAMS))
def test_geometry_files(path, text):
    path.write_bytes(text.encode())
    with suppress(ShadowChemError):
        frames = read_frames(path)
        assert frames
        assert all(np.isfinite(frame.coordinates).all() for frame in frames)


@seeded
@given(text=damaged([text.replace("\n", ";") for text in GEOMETRIES[2:]]) | st.text(max_size=20))
def test_inline_geometries(text):
    with suppress(ShadowChemError):
        assert np.isfinite(load_molecule(text, needs_fci=True).hf_energy)


@seeded
@given(
    positions=st.lists(st.tuples(*[st.floats(-99, 99)] * 3), min_size=1, max_size=5),
    separator=st.sampled_from([" ", "\t", ",", " , ", ";"]),
    header=st.sampled_from(["", "{}\n", "{}\n\n", "{}\ntitle\n"]),
)
def test_what_is_written_is_read_back(path, positions, separator, header):
    lines = [separator.join(["He", *map(repr, position)]) for position in positions]
    path.write_text(header.format(len(lines)) + "\n".join(lines))
    assert read_frames(path)[0].coordinates.tolist() == [list(p) for p in positions]
