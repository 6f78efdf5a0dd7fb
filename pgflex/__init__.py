"""Schedule a power system and a gas network together.

The names in `__all__` and the `pgflex` accessor are the public interface. Submodules are private.
"""

from importlib.metadata import version

import lazy_loader

from pgflex import accessor as _accessor  # noqa: F401 (registers Dataset.pgflex)

__version__ = version("pgflex")
# The names of __init__.pyi, imported on first use, so that `import pgflex` loads no solver and no plots.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
