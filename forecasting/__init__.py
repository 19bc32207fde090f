"""Arrays of rates in, forecasts with quantiles out. `forecasting.online.OnlineForecaster` is the way in."""

MODELS = ("last-value", "seasonal", "lstm-per-flow", "lstm")
TRAINED_MODELS = ("lstm-per-flow", "lstm")


class ModelError(ValueError):
    """A model's name, settings or file are wrong. The message says what to do."""


class TrainingError(RuntimeError):
    """The training process failed."""
