"""Imaging tasks: data in, a problem out, solved."""
