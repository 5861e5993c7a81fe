# A small set for daily use. Three factors do not suit callables on a spread: see docs/correlation.md.
market: {type: market}
hull_white: {type: hull_white}
lmm: {type: lmm, factors: 3}
