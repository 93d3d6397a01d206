"""SBML in and out. Nothing here is imported until an SBML file is read or written."""
