"""The estimator's choices and their defaults, for the library, the command and the study alike.

It imports nothing heavy, so that the command's --help is quick.
"""

from typing import Final, Literal

Kind = Literal["two arms", "several arms", "dose"]
BasisName = Literal["linear", "spline", "flexible"]
WeightingName = Literal["none", "overlap"]
ModelName = Literal["auto", "additive_bcf", "glm", "bart", "spike_slab"]
Engine = Literal["stanli", "cmdstanpy"]
MissingRule = Literal["error", "keep"]
TargetPopulation = Literal["all", "treated", "control", "overlap"]
Better = Literal["higher", "lower"]
Scale = Literal["difference", "ratio", "odds_ratio"]

MODEL: Final = "auto"
BASIS: Final = "flexible"
PAPERS_BASIS: Final = "linear"
SPLINE_DF: Final = 3
WEIGHTING: Final = "none"
CLIP: Final = 0.01  # of the paper's methods. The library's depends on the arms' sizes
SAMPLE_SPLIT: Final = False
DRAWS: Final = 1000  # in a study, and at most in the library
RESAMPLES: Final = 500
ENGINE: Final = "stanli"
SEED: Final = 0
MISSING: Final = "error"

ALPHA: Final = 0.05
SCALE: Final = "difference"
POLICY_DEPTH = 2
MOST_ARMS = 20
SLOPE_FOLDER, CONTRAST_FOLDER = "average-slope", "contrast-"  # of a comparison's files
