"""Edge-colour sweeps, written against the Array API."""
