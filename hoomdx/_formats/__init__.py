"""Turns files into arrays and back. Each format's reader sits beside its writer."""
