"""The kinds of study."""

from polyds.pipeline.studies.adaptive import Adaptive, AdaptiveInTime
from polyds.pipeline.studies.eigen import Eigen
from polyds.pipeline.studies.steady import Steady
from polyds.pipeline.studies.transient import Transient

KINDS = {kind.name: kind for kind in (Steady, Adaptive, Transient, AdaptiveInTime, Eigen)}
