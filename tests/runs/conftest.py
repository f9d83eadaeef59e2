from run_fixtures import _small_runs_may_warn, h2, shadowchem  # noqa: F401
