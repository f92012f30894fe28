"""Speed and memory measurements; `make bench` runs them and writes the benchmark tables."""
