# The default sizes of the risk bumps. A job changes any of them under its `bumps` key.
rate: 1bp
normal_vol: 1bp
black_vol: 1%
gamma: 10bp
mean_reversion: 10bp
theta_days: 1
central: false
correlation_decay: 0.005
correlation: 0.01
fx: 1%
