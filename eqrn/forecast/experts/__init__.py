"""Step 1 of a forecast: the experts. Every module here is imported, so a new one only needs its own file."""

from importlib import import_module
from pkgutil import iter_modules

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
