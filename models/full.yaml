# Every model, with defaults that suit a real market.
market: {type: market}
hull_white: {type: hull_white}
cheyette_dd: {type: cheyette_dd}
cheyette_cev: {type: cheyette_cev}
cheyette_sv: {type: cheyette_sv}
cheyette_2f: {type: cheyette_2f}
sabr_mr: {type: sabr_mr}
lmm: {type: lmm}
lmm_sv: {type: lmm_sv}
lmm_stochastic_abcd: {type: lmm_stochastic_abcd}
lmm_two_regime: {type: lmm_two_regime}
markov_functional: {type: markov_functional}
markov_functional_parametric: {type: markov_functional_parametric}
