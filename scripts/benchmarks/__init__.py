"""The parts of the benchmark. Each module has ``run(options)``, which yields ``Row`` values."""
