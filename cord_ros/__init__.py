"""Distributed pose-graph optimisation for robot teams."""

import pkgutil

# A checkout on the path must still find the generated msg/ of the installed package.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.1.0"
