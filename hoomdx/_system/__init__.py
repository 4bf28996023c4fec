"""The jobs behind `State`, each on this rank's particles in the engine."""
