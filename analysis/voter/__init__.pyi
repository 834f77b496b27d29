from .cluster import BlockApproximation as BlockApproximation
from .cluster import ClusterApproximation as ClusterApproximation
from .exact import CompleteGraph as CompleteGraph
from .exact import MasterEquation as MasterEquation
from .fokker_planck import FokkerPlanck as FokkerPlanck
from .pair import PairApproximation as PairApproximation
