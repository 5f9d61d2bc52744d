"""Exact sequential tests for a pair of side effects, and estimates once they stop.

After Wang and Boukai, "Optimal Sequential Procedure for Early Detection of Multiple Side Effects"
(arXiv 2405.08759). Start with `design_pair`, or with `LastingDesign` and `watch_days` for
surveillance that has no last subject.
"""

from sequential_core.anytime import anytime_interval
from sequential_core.approximations import approximate
from sequential_core.boundary import Boundary
from sequential_core.design import EffectDesign, PairDesign, design_pair
from sequential_core.errors import DesignError
from sequential_core.estimates import EstimateBatch, estimate_blocks
from sequential_core.evaluation import Evaluation
from sequential_core.inference import StopInference, stop_inference
from sequential_core.joint import JointModel, feasible_correlations
from sequential_core.large_sample import Ellipse, compare_rates, confidence_ellipse
from sequential_core.lasting.cycles import Cycles, watch_days
from sequential_core.lasting.days import Days
from sequential_core.lasting.delay import AlertDelay, simulate_delay
from sequential_core.lasting.design import LastingDesign
from sequential_core.lasting.estimates import AnytimeEstimate, estimate_rate, estimate_ratio
from sequential_core.monitor import Monitor
from sequential_core.simulation import simulate, simulate_streams
from sequential_core.streams import Stream
from sequential_core.watch import Watched, WatchedEffect, watch_blocks

__all__ = [
    "AlertDelay",
    "AnytimeEstimate",
    "Boundary",
    "Cycles",
    "Days",
    "DesignError",
    "EffectDesign",
    "Ellipse",
    "EstimateBatch",
    "Evaluation",
    "JointModel",
    "LastingDesign",
    "Monitor",
    "PairDesign",
    "StopInference",
    "Stream",
    "Watched",
    "WatchedEffect",
    "anytime_interval",
    "approximate",
    "compare_rates",
    "confidence_ellipse",
    "design_pair",
    "estimate_blocks",
    "estimate_rate",
    "estimate_ratio",
    "feasible_correlations",
    "simulate",
    "simulate_delay",
    "simulate_streams",
    "stop_inference",
    "watch_blocks",
    "watch_days",
]
