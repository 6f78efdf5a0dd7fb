from .case.combine import couple as couple
from .case.combine import with_profiles as with_profiles
from .case.other_gas import with_gas as with_gas
from .case.synthetic import synthetic_case as synthetic_case
from .case.tables import from_tables as from_tables
from .errors import CaseError as CaseError
from .errors import PgflexWarning as PgflexWarning
from .errors import SolveError as SolveError
from .io.load import load_case as load_case
from .io.load import save_case as save_case
from .model.scaling import per_unit_bases as per_unit_bases
from .problem import Problem as Problem
from .problem import build as build
from .problem import solve as solve
from .results.load import load_result as load_result
from .simulator.given import simulate as simulate
from .simulator.replay import replay as replay
from .studies.compare import compare as compare
from .studies.flexibility import flexibility as flexibility
from .studies.mesh_study import mesh_study as mesh_study
from .studies.outage import outage as outage
from .studies.rolling import rolling as rolling
from .studies.unseen import try_first_stage as try_first_stage
from .sweeps.store import open_sweep as open_sweep
from .sweeps.sweep import sweep as sweep

__version__: str
