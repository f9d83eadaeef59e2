"""The public names, for type checkers and editors. ``__init__.py`` imports them on first use."""

from fermion_shadow_chem import chemistry as chemistry
from fermion_shadow_chem import noise as noise
from fermion_shadow_chem import plotting as plotting
from fermion_shadow_chem.api.collect import collect as collect
from fermion_shadow_chem.api.compact import compact_circuit as compact_circuit
from fermion_shadow_chem.api.energy import estimate_energy as estimate_energy
from fermion_shadow_chem.api.orbitals import optimize_orbitals as optimize_orbitals
from fermion_shadow_chem.api.planning import Plan as Plan
from fermion_shadow_chem.api.planning import Quote as Quote
from fermion_shadow_chem.api.planning import plan as plan
from fermion_shadow_chem.api.scanning import ScanPoint as ScanPoint
from fermion_shadow_chem.api.scanning import ScanResult as ScanResult
from fermion_shadow_chem.api.scanning import scan as scan
from fermion_shadow_chem.api.solver import ShadowSolver as ShadowSolver
from fermion_shadow_chem.api.submitting import submit as submit
from fermion_shadow_chem.api.theory import calibration_second_moment as calibration_second_moment
from fermion_shadow_chem.api.theory import estimator_variance as estimator_variance
from fermion_shadow_chem.api.theory import theorem_bounds as theorem_bounds
from fermion_shadow_chem.backends.jobs.cost import Cost as Cost
from fermion_shadow_chem.chemistry import Geometry as Geometry
from fermion_shadow_chem.chemistry import Molecule as Molecule
from fermion_shadow_chem.chemistry import load_molecule as load_molecule
from fermion_shadow_chem.chemistry import molecule_names as molecule_names
from fermion_shadow_chem.chemistry import read_frames as read_frames
from fermion_shadow_chem.circuits import determinant_circuit as determinant_circuit
from fermion_shadow_chem.circuits import matchgate_circuit as matchgate_circuit
from fermion_shadow_chem.circuits import to_gateset as to_gateset
from fermion_shadow_chem.circuits import uccsd_circuit as uccsd_circuit
from fermion_shadow_chem.circuits import (
    vacuum_superposition_circuit as vacuum_superposition_circuit,
)
from fermion_shadow_chem.correlation.wavefunction.ipie_files import AFQMCInput as AFQMCInput
from fermion_shadow_chem.errors import ConvergenceError as ConvergenceError
from fermion_shadow_chem.errors import InputError as InputError
from fermion_shadow_chem.errors import NoiseNotInvertibleError as NoiseNotInvertibleError
from fermion_shadow_chem.errors import RunFileError as RunFileError
from fermion_shadow_chem.errors import SamplerError as SamplerError
from fermion_shadow_chem.errors import ShadowChemError as ShadowChemError
from fermion_shadow_chem.errors import ShadowWarning as ShadowWarning
from fermion_shadow_chem.errors import TooLargeError as TooLargeError
from fermion_shadow_chem.estimation.bounds import SampleBounds as SampleBounds
from fermion_shadow_chem.estimation.propagation import Estimate as Estimate
from fermion_shadow_chem.estimation.rdms import RDM as RDM
from fermion_shadow_chem.exchange.exporting import export_circuits as export_circuits
from fermion_shadow_chem.exchange.ingesting import ingest_counts as ingest_counts
from fermion_shadow_chem.experiment.summary import CircuitSummary as CircuitSummary
from fermion_shadow_chem.majorana.gaussian import GaussianState as GaussianState
from fermion_shadow_chem.majorana.slater import vacuum_superposition as vacuum_superposition
from fermion_shadow_chem.results.analyses.wavefunction import Determinant as Determinant
from fermion_shadow_chem.results.analyses.wavefunction import Wavefunction as Wavefunction
from fermion_shadow_chem.results.analyses.whole_basis import AFQMCEnergy as AFQMCEnergy
from fermion_shadow_chem.results.constants import SpectroscopicConstants as SpectroscopicConstants
from fermion_shadow_chem.results.correlated import CorrelatedEnergy as CorrelatedEnergy
from fermion_shadow_chem.results.correlated import OrbitalOptimization as OrbitalOptimization
from fermion_shadow_chem.results.correlated import OrbitalRound as OrbitalRound
from fermion_shadow_chem.results.correlated import Spectrum as Spectrum
from fermion_shadow_chem.results.energy import EnergyResult as EnergyResult
from fermion_shadow_chem.results.energy import PhysicalRDM as PhysicalRDM
from fermion_shadow_chem.results.extrapolation import Extrapolation as Extrapolation
from fermion_shadow_chem.results.natural import NaturalOccupations as NaturalOccupations
from fermion_shadow_chem.results.properties import Gradient as Gradient
from fermion_shadow_chem.results.properties import JointEstimate as JointEstimate
from fermion_shadow_chem.results.properties import Properties as Properties
from fermion_shadow_chem.results.scan_points import RelativeEnergies as RelativeEnergies
from fermion_shadow_chem.results.shadow import Shadow as Shadow
from fermion_shadow_chem.runs.analysis import analyze as analyze
from fermion_shadow_chem.runs.analysis import load_shadow as load_shadow
from fermion_shadow_chem.runs.provenance import Provenance as Provenance
from fermion_shadow_chem.runs.provenance import provenance as provenance
from fermion_shadow_chem.runs.recovery import recover_run as recover_run
from fermion_shadow_chem.runs.retrieval import RunStatus as RunStatus
from fermion_shadow_chem.runs.retrieval import retrieve as retrieve
from fermion_shadow_chem.runs.retrieval import status as status

__version__: str
