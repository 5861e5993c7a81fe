"""In a multidimensional Markov-functional model, rates are functions of Gaussian drivers, one for each rate."""
