"""How each kind of model is tuned, fitted and measured."""
