"""Run tailcube's benchmarks. Each uses one thread unless it says otherwise."""

import argparse
import importlib
import os

BENCHMARKS = {
    "projection": "projection:against_numpy_and_c",
    "release": "release:projections",
    "first_demo": "release:first_demo",
    "own_product": "own_product:against_built_in_and_gaspatchio",
    "greeks": "greeks:against_the_release",
    "greeks_cost": "greeks:against_one_projection",
    "greeks_at_scale": "greeks:whole_book",
    "heston": "scenario_generation:heston",
    "heston_feller": "scenario_generation:heston_feller",
    "g2": "rate_paths:g2",
    "cube": "scenario_generation:stored_cube",
    "gmab": "gmab:against_lifelib_and_gaspatchio",
    "calibration": "calibration:against_quantlib",
    "swaptions": "swaptions:against_quantlib",
    "fund_surface": "fund_surface:against_numpy",
    "cppi": "cppi:against_monte_carlo",
    "variance_reduction": "variance_reduction:under_black_scholes",
    "variance_reduction_svjd": "variance_reduction:under_svjd",
    "standard_errors": "variance_reduction:standard_errors",
    "book_shapes": "projection:book_shapes",
    "startup": "whole_run:startup",
    "threads": "whole_run:two_threads",
    "whole_run": "whole_run:overhead",
    "many_policies": "scale:many_policies",
    "many_scenarios": "scale:many_scenarios",
    "model_points": "scale:model_points",
    "model_point_errors": "greeks:of_model_points",
    "cluster_task": "scale:cluster_task",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the benchmarks to run (default: all)")
    parser.add_argument("--list", action="store_true", help="list the benchmarks' names")
    parser.add_argument(
        "--size", type=float, default=1, help="scale the work, as in 0.02 to check that it runs (default: 1)"
    )
    options = parser.parse_args()
    if options.list:
        print("\n".join(BENCHMARKS))
        return
    if unknown := [name for name in options.names if name not in BENCHMARKS]:
        parser.error(f"there is no benchmark '{unknown[0]}'; the choices are {', '.join(BENCHMARKS)}")
    # These must be set before NumPy or Polars is imported.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "POLARS_MAX_THREADS", "RAYON_NUM_THREADS"):
        os.environ[variable] = "1"
    for name in options.names or BENCHMARKS:
        print(f"\n== {name} ==" if options.size == 1 else f"\n== {name}, at {options.size:g} of its size ==")
        module_name, function = BENCHMARKS[name].split(":")
        try:
            module = importlib.import_module(f"benchmarks.{module_name}")
        except ModuleNotFoundError as error:
            print(f"Skipped, because {error.name} is not installed. See benchmarks/requirements.txt.")
            continue
        for result in getattr(module, function)(options.size):
            print(result, flush=True)


if __name__ == "__main__":
    main()
