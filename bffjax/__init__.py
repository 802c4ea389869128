from ._base.errors import FitWarning, InputError, SamplingError
from ._data.dataset import Dataset
from ._data.definitions import channel
from ._data.loading import load, eos_entries
from ._expansion.model import BGL
from ._inference.sample import sample
from ._inference.frequentist import frequentist
from ._inference.predictions import observables
from ._inference.spectra import binned, differential
from ._inference.scan import scan
from ._inference.summary import summary
from ._inference.budget import error_budget
from ._inference.optimum import best_fit
from ._inference.dispersive import dispersive_matrix, dispersive_bounds
