"""Spike times, from sorters' files, tables, containers and objects."""
