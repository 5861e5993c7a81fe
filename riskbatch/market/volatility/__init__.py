"""This package holds swaption cubes, caplet surfaces, and the smiles that are read off them."""
