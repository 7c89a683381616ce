"""What every package builds on: errors, specs, compilation, threads and NetCDF files."""
