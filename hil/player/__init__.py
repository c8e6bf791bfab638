"""Plays bytes into a link as a receiver would: on time, and answering commands."""
