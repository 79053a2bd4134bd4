"""Run every benchmark, or those named. Each module here with a `main` is one."""

import importlib
import pkgutil
import platform
import sys

import benchmarks
from dro.solvers.blocks import cores

available = [
    module.name
    for module in pkgutil.iter_modules(benchmarks.__path__)
    if module.name not in ("__main__", "harness")
]
if __name__ == "__main__":
    unknown = set(sys.argv[1:]) - set(available)
    if unknown:
        sys.exit(f"No benchmark is called {unknown.pop()}. Choose from: {', '.join(available)}.")
    print(f"Python {platform.python_version()} on {platform.machine()}, {cores()} cores")
    for name in sys.argv[1:] or available:
        print(name, flush=True)
        importlib.import_module(f"benchmarks.{name}").main()
