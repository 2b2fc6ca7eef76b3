"""The models, and the terms that they add to a score. `registry` names them all."""
