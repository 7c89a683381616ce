from .commands.calibrate_history import calibrate_index, calibrate_rates
from .commands.calibrate_surface import calibrate_surface
from .commands.calibrate_swaptions import calibrate_swaptions
from .commands.check import check
from .commands.compare import compare
from .commands.demo import demo
from .commands.export import export
from .commands.generate import generate
from .commands.greeks import greeks
from .commands.hedge import hedge
from .commands.init import init
from .commands.price import price, price_contract
from .commands.project import project
from .commands.report import report
from .commands.rollforward import rollforward
from .commands.run import run
from .commands.solve import solve
from .commands.trace import trace
from .commands.validate import validate_cube
from .storage.results import Outputs

__all__ = [
    "Outputs",
    "calibrate_index",
    "calibrate_rates",
    "calibrate_surface",
    "calibrate_swaptions",
    "check",
    "compare",
    "demo",
    "export",
    "generate",
    "greeks",
    "hedge",
    "init",
    "price",
    "price_contract",
    "project",
    "report",
    "rollforward",
    "run",
    "solve",
    "trace",
    "validate_cube",
]
