import eqrn


class OwnForecaster(eqrn.Forecaster):
    """A user's subclass is a third-party part, so it is pickled with all that it holds."""
