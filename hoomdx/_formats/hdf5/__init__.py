"""Logs in HDF5 that stay readable whenever their job is killed."""
