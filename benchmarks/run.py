"""Run every benchmark beside its peer, or those named: python benchmarks/run.py [name ...]

Run it on an otherwise idle machine. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import os
import sys
import warnings

if __name__ == "__main__":
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

    import ablation
    import calibration
    import convergence
    import covariates
    import default_large
    import engine
    import epidemiology
    import forecast
    import harness
    import informed
    import knowledge
    import large
    import logistic
    import partita
    import plugin_speed
    import run_loop
    import space
    import summaries
    import tables

    warnings.simplefilter("ignore", partita.ConvergenceWarning)
    modules = (
        convergence,
        run_loop,
        ablation,
        tables,
        knowledge,
        large,
        default_large,
        engine,
        logistic,
        informed,
        forecast,
        space,
        epidemiology,
        calibration,
        summaries,
        covariates,
        plugin_speed,
    )
    known = {
        f"{module.__name__}.{run.__name__}": run for module in modules for run in module.BENCHMARKS
    }
    chosen = [name for name in known if any(word in name for word in sys.argv[1:] or [""])]
    if not chosen:
        sys.exit(f"no benchmark matches; they are {', '.join(known)}")
    for name in chosen:
        print(f"{name}: {known[name].__doc__}", flush=True)
        try:
            known[name]()
        except harness.Unavailable as reason:
            print(f"  skipped: {reason}")
    if harness.missed:
        sys.exit(f"missed: {'; '.join(harness.missed)}")
