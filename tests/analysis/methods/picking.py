from analysis.methods import measure
from analysis.settings import Settings


def one(trace, method, quantity=None, **settings):
    """The only measurement of that quantity, or of any, that the method gives."""
    (found,) = (m for m in measure(trace, [method], Settings(**settings)) if quantity in (None, m.quantity))
    return found
