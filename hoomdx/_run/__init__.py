"""Runs a simulation: links its components, wires them to the engine, and schedules them."""
