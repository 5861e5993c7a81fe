"""Swaption cubes, caplet surfaces, and the smiles that are read off them."""
