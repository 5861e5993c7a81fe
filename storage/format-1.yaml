# Format 1 of the results store: every group, and each variable's dimensions, units and meaning.
# The writer takes its layout from this file. A later release may add variables and groups to a format,
# so a reader should ask for what it needs by name.
format_version: 1

/:
  scenario: {dims: [scenario], type: text, coordinate: true, long_name: "scenario; the first is base"}
  model: {dims: [model], type: text, coordinate: true, long_name: the model's name in the job}
  trade: {dims: [trade], type: text, coordinate: true, long_name: trade id}
  model_type: {dims: [model], type: text, coordinate: true, long_name: model type}
  trade_type: {dims: [trade], type: text, coordinate: true, long_name: trade type}
  currency: {dims: [trade], type: text, coordinate: true, long_name: the currency of the trade's values}
  book: {dims: [trade], type: text, coordinate: true, long_name: "book; empty if the trade names none"}
  notional: {dims: [trade], units: trade currency, coordinate: true, long_name: first notional}
  tag_*: {dims: [trade], type: text, coordinate: true, long_name: a label from the trade file}
  sweep: &sweep {dims: [scenario], type: text, coordinate: true, long_name: the sweep that the scenario is from}
  curve_quote: &curve_quote {dims: [curve_quote], type: text, coordinate: true, long_name: curve quote}
  curve: &curve {<<: *curve_quote, long_name: the curve that the quote builds}
  curve_tenor: &curve_tenor {dims: [curve_quote], units: year, coordinate: true, long_name: time to the quote's end}
  curve_currency: &curve_currency {<<: *curve_quote, long_name: "the currency of that curve; a bucket's value is still in the trade's"}
  curve_unit: &curve_unit {<<: *curve_quote, long_name: the move in the quote that a bucket is for}
  vol_quote: &vol_quote {dims: [vol_quote], type: text, coordinate: true, long_name: the quotes of one smile}
  vol_surface: &vol_surface {<<: *vol_quote, long_name: the smile's index and instrument}
  vol_expiry: &vol_expiry {dims: [vol_quote], units: year, coordinate: true, long_name: "expiry, or a cap's length"}
  vol_tenor: &vol_tenor {<<: *vol_expiry, long_name: "a swaption's tenor; NaN for caps"}
  corr_quote: &corr_quote {dims: [corr_quote], type: text, coordinate: true, long_name: correlation or spread option}
  fx_currency: &fx_currency {dims: [fx_currency], type: text, coordinate: true, long_name: the currency that rises}
  parameter_end: &parameter_end {dims: [parameter_end], type: text, coordinate: true, long_name: an end of a parameter's range}
  primary_model: {dims: [trade], type: text, coordinate: true, long_name: the model that the trade's totals use}
  pv: &value {dims: [scenario, model, trade], units: trade currency, long_name: present value}
  delta: {<<: *value, long_name: change in value when every curve quote but basis spreads rises by the rate bump}
  basis_delta: {<<: *value, long_name: change in value when every basis spread rises by its bump}
  vega: {<<: *value, long_name: change in value when every volatility quote rises by its bump}
  corr: {<<: *value, long_name: change in value when the correlation decay falls by its bump}
  gamma: {<<: *value, long_name: change in delta when every curve quote rises by the rate bump}
  mean_reversion: {<<: *value, long_name: change in value when the mean reversion rises by its bump}
  skew: {<<: *value, long_name: change in value when each smile tilts up by the volatility bump at 100 bp above the money}
  curvature: {<<: *value, long_name: change in value when each smile bends up by the volatility bump at 100 bp from the money}
  theta: {<<: *value, long_name: change in value over a day with the same quotes and with what is paid in it}
  pv_stderr: {<<: *value, long_name: Monte Carlo standard error of pv}
  delta_stderr: {<<: *value, long_name: Monte Carlo standard error of delta}
  basis_delta_stderr: {<<: *value, long_name: Monte Carlo standard error of basis_delta}
  vega_stderr: {<<: *value, long_name: Monte Carlo standard error of vega}
  corr_stderr: {<<: *value, long_name: Monte Carlo standard error of corr}
  gamma_stderr: {<<: *value, long_name: Monte Carlo standard error of gamma}
  mean_reversion_stderr: {<<: *value, long_name: Monte Carlo standard error of mean_reversion}
  skew_stderr: {<<: *value, long_name: Monte Carlo standard error of skew}
  curvature_stderr: {<<: *value, long_name: Monte Carlo standard error of curvature}
  theta_stderr: {<<: *value, long_name: Monte Carlo standard error of theta}
  delta_ladder: {dims: [scenario, model, trade, curve_quote], units: trade currency, long_name: delta by curve quote}
  delta_ladder_stderr: {dims: [scenario, model, trade, curve_quote], units: trade currency, long_name: its standard error}
  vega_ladder: {dims: [scenario, model, trade, vol_quote], units: trade currency, long_name: vega by smile}
  vega_ladder_stderr: {dims: [scenario, model, trade, vol_quote], units: trade currency, long_name: its standard error}
  corr_ladder: {dims: [scenario, model, trade, corr_quote], units: trade currency, long_name: change in value when one quote's correlation rises by its bump}
  corr_ladder_stderr: {dims: [scenario, model, trade, corr_quote], units: trade currency, long_name: its standard error}
  fx_delta: {dims: [scenario, model, trade, fx_currency], units: trade currency, long_name: change in value when one currency rises by the FX bump against all others}
  fx_delta_stderr: {dims: [scenario, model, trade, fx_currency], units: trade currency, long_name: its standard error}
  parameter_moves: {dims: [scenario, model, trade, parameter_end], units: trade currency, long_name: change in value with one parameter at an end of its range}
  parameter_moves_stderr: {dims: [scenario, model, trade, parameter_end], units: trade currency, long_name: its standard error}
  model_low: &across {dims: [scenario, trade], units: trade currency, long_name: the lowest pv of any model}
  model_high: {<<: *across, long_name: the highest pv of any model}
  model_range: {<<: *across, long_name: "model_high less model_low; NaN with fewer than two models"}
  model_range_stderr: {<<: *across, long_name: the Monte Carlo errors of those two prices in quadrature}
  model_count: {<<: *across, type: integer, units: "1", long_name: models that price the trade}
  parameter_low: {<<: *value, long_name: the lowest pv over the ranges of the parameters that no quote pins}
  parameter_high: {<<: *value, long_name: the highest pv over those ranges}
  parameter_range: {<<: *value, long_name: parameter_high less parameter_low}
  parameter_range_stderr: {<<: *value, long_name: the Monte Carlo errors of those two moves in quadrature}
  pv_underlying: {<<: *value, long_name: "value of the legs without the exercise right; for a swaption its unpaid premium"}
  pv_option: {<<: *value, long_name: value of the exercise right to the book; pv less pv_underlying}
  duality_gap: {<<: *value, long_name: the most that a better exercise rule could add for the right's holder}
  pv_underlying_stderr: {<<: *value, long_name: Monte Carlo standard error of pv_underlying}
  pv_option_stderr: {<<: *value, long_name: Monte Carlo standard error of pv_option}
  duality_gap_stderr: {<<: *value, long_name: Monte Carlo standard error of duality_gap}
  vanilla_gap: {<<: *value, long_name: "the model's value of the trade's legs or nearest European, less the market's"}
  vanilla_gap_stderr: {<<: *value, long_name: Monte Carlo standard error of vanilla_gap}
  vega_gap: {<<: *value, long_name: "the model's vega of the trade's legs or nearest European, less the market's"}
  vega_gap_stderr: {<<: *value, long_name: Monte Carlo standard error of vega_gap}
  status: &text {dims: [scenario, model, trade], type: text, long_name: "ok, unsupported, failed or pending"}
  message: {<<: *text, long_name: "the reason for a status other than ok, or notes on a price"}
  doubts: {<<: *text, long_name: "the reasons to read a price before it is booked, one on each line"}
  method: {<<: *text, long_name: "curve, closed_form, grid or monte_carlo; empty if nothing was priced"}
  calibration_id: {<<: *text, long_name: "the cell's rows in the calibration groups; empty if it has none"}
  "*": &axis {dims: [scenario], units: as the shock, coordinate: true, long_name: "a grid's axis; NaN off the grid"}

totals:  # under each trade's primary model
  scenario: {dims: [scenario], type: text, coordinate: true, long_name: scenario}
  sweep: *sweep
  curve_quote: *curve_quote
  curve: *curve
  curve_tenor: *curve_tenor
  curve_currency: *curve_currency
  curve_unit: *curve_unit
  vol_quote: *vol_quote
  vol_surface: *vol_surface
  vol_expiry: *vol_expiry
  vol_tenor: *vol_tenor
  corr_quote: *corr_quote
  fx_currency: *fx_currency
  parameter_end: *parameter_end
  book: &book {dims: [book], type: text, coordinate: true, long_name: "book; * is every trade"}
  currency: &currency
    dims: [currency]
    type: text
    coordinate: true
    long_name: "the trades' currency; *USD is every currency converted to USD at each scenario's FX spots"
  pv: &total {dims: [scenario, book, currency], units: the currency coordinate, long_name: sum of pv}
  delta: {<<: *total, long_name: sum of delta}
  vega: {<<: *total, long_name: sum of vega}
  corr: {<<: *total, long_name: sum of corr}
  pv_stderr: {<<: *total, long_name: "standard error of the sum, from the totals of each block of paths"}
  delta_stderr: {<<: *total, long_name: standard error of the sum of delta}
  vega_stderr: {<<: *total, long_name: standard error of the sum of vega}
  corr_stderr: {<<: *total, long_name: standard error of the sum of corr}
  basis_delta: {<<: *total, long_name: sum of basis_delta}
  basis_delta_stderr: {<<: *total, long_name: standard error of the sum of basis_delta}
  gamma: {<<: *total, long_name: sum of gamma}
  gamma_stderr: {<<: *total, long_name: standard error of the sum of gamma}
  mean_reversion: {<<: *total, long_name: sum of mean_reversion}
  mean_reversion_stderr: {<<: *total, long_name: standard error of the sum of mean_reversion}
  skew: {<<: *total, long_name: sum of skew}
  skew_stderr: {<<: *total, long_name: standard error of the sum of skew}
  curvature: {<<: *total, long_name: sum of curvature}
  curvature_stderr: {<<: *total, long_name: standard error of the sum of curvature}
  theta: {<<: *total, long_name: sum of theta}
  theta_stderr: {<<: *total, long_name: standard error of the sum of theta}
  delta_ladder: {dims: [scenario, book, currency, curve_quote], units: the currency coordinate, long_name: delta by curve quote}
  delta_ladder_stderr: {dims: [scenario, book, currency, curve_quote], units: the currency coordinate, long_name: its standard error}
  vega_ladder: {dims: [scenario, book, currency, vol_quote], units: the currency coordinate, long_name: vega by smile}
  vega_ladder_stderr: {dims: [scenario, book, currency, vol_quote], units: the currency coordinate, long_name: its standard error}
  corr_ladder: {dims: [scenario, book, currency, corr_quote], units: the currency coordinate, long_name: change in value when one quote's correlation rises by its bump}
  corr_ladder_stderr: {dims: [scenario, book, currency, corr_quote], units: the currency coordinate, long_name: its standard error}
  fx_delta: {dims: [scenario, book, currency, fx_currency], units: the currency coordinate, long_name: change in value when one currency rises by the FX bump against all others}
  fx_delta_stderr: {dims: [scenario, book, currency, fx_currency], units: the currency coordinate, long_name: its standard error}
  parameter_moves: {dims: [scenario, book, currency, parameter_end], units: the currency coordinate, long_name: change in value with one parameter at an end of its range}
  parameter_moves_stderr: {dims: [scenario, book, currency, parameter_end], units: the currency coordinate, long_name: its standard error}
  trades: {<<: *total, type: integer, units: "1", long_name: trades in the sums}
  missing: {<<: *total, type: integer, units: "1", long_name: trades left out because they have no price}
  "*": *axis

totals/by_model:
  scenario: {dims: [scenario], type: text, coordinate: true, long_name: scenario}
  model: {dims: [model], type: text, coordinate: true, long_name: model}
  sweep: *sweep
  curve_quote: *curve_quote
  curve: *curve
  curve_tenor: *curve_tenor
  curve_currency: *curve_currency
  curve_unit: *curve_unit
  vol_quote: *vol_quote
  vol_surface: *vol_surface
  vol_expiry: *vol_expiry
  vol_tenor: *vol_tenor
  corr_quote: *corr_quote
  fx_currency: *fx_currency
  parameter_end: *parameter_end
  book: *book
  currency: *currency
  pv: &model_total {dims: [scenario, model, book, currency], units: the currency coordinate, long_name: sum of pv}
  delta: {<<: *model_total, long_name: sum of delta}
  vega: {<<: *model_total, long_name: sum of vega}
  corr: {<<: *model_total, long_name: sum of corr}
  pv_stderr: {<<: *model_total, long_name: "standard error of the sum, from the totals of each block of paths"}
  delta_stderr: {<<: *model_total, long_name: standard error of the sum of delta}
  vega_stderr: {<<: *model_total, long_name: standard error of the sum of vega}
  corr_stderr: {<<: *model_total, long_name: standard error of the sum of corr}
  basis_delta: {<<: *model_total, long_name: sum of basis_delta}
  basis_delta_stderr: {<<: *model_total, long_name: standard error of the sum of basis_delta}
  gamma: {<<: *model_total, long_name: sum of gamma}
  gamma_stderr: {<<: *model_total, long_name: standard error of the sum of gamma}
  mean_reversion: {<<: *model_total, long_name: sum of mean_reversion}
  mean_reversion_stderr: {<<: *model_total, long_name: standard error of the sum of mean_reversion}
  skew: {<<: *model_total, long_name: sum of skew}
  skew_stderr: {<<: *model_total, long_name: standard error of the sum of skew}
  curvature: {<<: *model_total, long_name: sum of curvature}
  curvature_stderr: {<<: *model_total, long_name: standard error of the sum of curvature}
  theta: {<<: *model_total, long_name: sum of theta}
  theta_stderr: {<<: *model_total, long_name: standard error of the sum of theta}
  delta_ladder: {dims: [scenario, model, book, currency, curve_quote], units: the currency coordinate, long_name: delta by curve quote}
  delta_ladder_stderr: {dims: [scenario, model, book, currency, curve_quote], units: the currency coordinate, long_name: its standard error}
  vega_ladder: {dims: [scenario, model, book, currency, vol_quote], units: the currency coordinate, long_name: vega by smile}
  vega_ladder_stderr: {dims: [scenario, model, book, currency, vol_quote], units: the currency coordinate, long_name: its standard error}
  corr_ladder: {dims: [scenario, model, book, currency, corr_quote], units: the currency coordinate, long_name: change in value when one quote's correlation rises by its bump}
  corr_ladder_stderr: {dims: [scenario, model, book, currency, corr_quote], units: the currency coordinate, long_name: its standard error}
  fx_delta: {dims: [scenario, model, book, currency, fx_currency], units: the currency coordinate, long_name: change in value when one currency rises by the FX bump against all others}
  fx_delta_stderr: {dims: [scenario, model, book, currency, fx_currency], units: the currency coordinate, long_name: its standard error}
  parameter_moves: {dims: [scenario, model, book, currency, parameter_end], units: the currency coordinate, long_name: change in value with one parameter at an end of its range}
  parameter_moves_stderr: {dims: [scenario, model, book, currency, parameter_end], units: the currency coordinate, long_name: its standard error}
  trades: {<<: *model_total, type: integer, units: "1", long_name: trades in the sums}
  missing: {<<: *model_total, type: integer, units: "1", long_name: trades left out because they have no price}
  "*": *axis

calibration/quotes:
  calibration_id: &quote_text {dims: [row], type: text, long_name: calibration}
  scenario_name: {<<: *quote_text, long_name: scenario}
  model_name: {<<: *quote_text, long_name: model}
  currency: {<<: *quote_text, long_name: currency}
  instrument: {<<: *quote_text, long_name: "the option, its expiry date and its tenor"}
  expiry: {dims: [row], units: year, long_name: time to expiry}
  tenor: {dims: [row], units: year, long_name: length of the underlying}
  strike: {dims: [row], units: "1", long_name: strike}
  market_vol: &vol {dims: [row], units: normal volatility, long_name: the market's volatility}
  model_vol: {<<: *vol, long_name: the calibrated model's volatility}
  formula_vol: {<<: *vol, long_name: the volatility by the model's fast formula}
  error: {<<: *vol, long_name: model_vol less market_vol}

calibration/parameters:
  calibration_id: *quote_text
  scenario_name: {<<: *quote_text, long_name: scenario}
  model_name: {<<: *quote_text, long_name: model}
  currency: {<<: *quote_text, long_name: currency}
  parameter: {<<: *quote_text, long_name: parameter}
  time: {dims: [row], units: year, long_name: "where this value applies; 0 for a constant"}
  value: {dims: [row], units: "1", long_name: value}

curves:
  index: {dims: [row], type: text, long_name: index}
  date: {dims: [row], type: text, long_name: the node's date}
  discount_factor: {dims: [row], units: "1", long_name: discount factor in the base scenario}

timings:
  stage: {dims: [row], type: text, long_name: "load, market, calibrate, price or write"}
  model_name: {dims: [row], type: text, long_name: "model; empty for work that all share"}
  seconds: {dims: [row], units: s, long_name: CPU time}

checksums:  # of every other chunk. Its attribute `sha256` ties this list to the root, and `metadata` has hashes of the root's own entries
  file: {dims: [row], type: text, long_name: the chunk's name within the store}
  crc32c: {dims: [row], type: integer, units: "1", long_name: "its last four bytes, as a little-endian number"}

outcomes:  # for --reuse; only the build that wrote it reads it
  samples: {dims: [scenario_chunk], type: text, long_name: "what pricing gave for a chunk of scenarios, encoded"}

cash_flows:  # on request: in the base scenario, under each trade's primary model
  trade: &flow_text {dims: [row], type: text, long_name: trade id}
  event: {<<: *flow_text, long_name: "payment, fixing, exercise or ending"}
  date: &day {dims: [row], units: days since 1970-01-01, long_name: when it happens}
  leg: {<<: *flow_text, long_name: "the leg; for a fixing, the rate"}
  currency: {<<: *flow_text, long_name: that of the row's notional and amounts}
  start: {<<: *day, long_name: "the period's start; for an exercise, that of what it enters"}
  end: {<<: *day, long_name: the period's end}
  notional: &money {dims: [row], units: row currency, long_name: "notional; positive where the leg is received"}
  accrual: {dims: [row], units: year, long_name: accrual fraction}
  rate: {dims: [row], units: "1", long_name: "the mean coupon; for a fixing, its forward"}
  is_known: {dims: [row], type: integer, units: "1", long_name: 1 if neither a rate nor a decision can change it}
  amount: {<<: *money, long_name: "the mean payment, leaving aside any exercise right and target"}
  probability: {dims: [row], units: "1", long_name: "that it is paid, or that the right is used on this date"}
  expected: {<<: *money, long_name: the mean payment with the right and the target}
  expected_stderr: {<<: *money, long_name: its Monte Carlo standard error}
  discount_factor: {dims: [row], units: "1", long_name: to the date}
  fx_rate: {dims: [row], units: "1", long_name: today's value of the row's currency in the trade's}
  pv: {dims: [row], units: trade currency, long_name: "expected times discount_factor and fx_rate; a trade's add up to its pv"}
analytics:  # on request, with either of the outputs
  trade: {dims: [trade], type: text, coordinate: true, long_name: trade id}
  par_rate: &level {dims: [trade], units: "1", long_name: "the fixed rate at which the legs are worth 0, or a cap's forward"}
  par_spread: {<<: *level, long_name: the floating leg's spread at which the legs are worth 0}
  accrued: &worth {dims: [trade], units: trade currency, long_name: interest that has accrued and is not yet paid}
  clean: {<<: *worth, long_name: pv less accrued}
  normal_vol: {<<: *level, long_name: the one normal volatility that gives the price}
  black_vol: {<<: *level, long_name: "the one Black volatility that does, with no shift"}
  exercise_probability: {<<: *level, long_name: "that the right is used, or the target reached before the end"}
  expected_life: {dims: [trade], units: year, long_name: "mean time until it is exercised, called or ends"}
  clean_price: &price {dims: [trade], units: per 100, long_name: "a future's price, or a bond's on its settlement date"}
  dirty_price: {<<: *price, long_name: a bond's price with the interest that has accrued by its settlement date}
  bond_yield: {<<: *level, long_name: "a bond's yield, by its own frequency and day count"}
  discount_spread: {<<: *level, long_name: "a bond's spread over its curve: continuous, on Act/365F"}
  status: &verdict {dims: [trade], type: text, long_name: "ok, unsupported or failed, of these figures and the cash flows"}
  message: {<<: *verdict, long_name: "the reason, or a doubt"}
  inputs: {<<: *verdict, long_name: a hash of all that they depend on}
inputs/files:
  role: {dims: [row], type: text, long_name: "job, or the job key that names it"}
  name: {dims: [row], type: text, long_name: "the file's name, with any sheet or member"}
  sha256: {dims: [row], type: text, long_name: hash of the file's bytes}
  path: {dims: [row], type: text, long_name: where the driver found the file}

inputs/guesses:
  guess: {dims: [row], type: text, long_name: "something that the files left open, and how it was taken"}

inputs/trades:
  "*": {dims: [row], type: text, long_name: a column of the trade file as it was read}

inputs/spellings:  # by trade
  decimal: {dims: [row], type: text, long_name: the decimal mark of the trade's text}
  date_order: {dims: [row], type: text, long_name: "day_first or month_first, if its file has either"}
inputs/estimates:
  currency: {dims: [row], type: text, long_name: a currency whose correlations are estimates}
  history: {dims: [row], type: text, long_name: what they are estimated from}
inputs/quotes:
  label: {dims: [row], type: text, long_name: quote}
  type: {dims: [row], type: text, long_name: quote type}
  value: {dims: [row], units: as quoted, long_name: value}
  index: {dims: [row], type: text, long_name: "index, or currency pair"}
  expiry: {dims: [row], type: text, long_name: "expiry or start, as a tenor or a date"}
  tenor: {dims: [row], type: text, long_name: "length, or last date"}
  second_tenor: {dims: [row], type: text, long_name: of the shorter swap rate in a spread}
  strike: {dims: [row], units: "1", long_name: strike}
  is_relative: &flag {dims: [row], type: integer, units: "1", long_name: 1 if the strike is from the forward}
  shift: {dims: [row], units: "1", long_name: of a Black volatility}
  convexity: {dims: [row], units: "1", long_name: a future's stated adjustment}
  basis_index: {dims: [row], type: text, long_name: a basis swap's other index}
  is_averaged: {<<: *flag, long_name: 1 if an overnight future averages}
  is_optional: {<<: *flag, long_name: 1 if a curve may leave it out}
  sampling_error: {dims: [row], units: "1", long_name: of a correlation that is an estimate}
  curve: {dims: [row], type: text, long_name: "the curve that it builds, unless that is named after its index"}
  conventions: {dims: [row], type: text, long_name: those that replace its index's}

inputs/curves:
  name: {dims: [row], type: text, long_name: curve}
  currency: {dims: [row], type: text, long_name: currency}
  discounts: {<<: *flag, long_name: 1 if it discounts the currency's trades}
  projects: {dims: [row], type: text, long_name: the indices that it projects}
  quotes: {dims: [row], type: text, long_name: "the quotes that set its nodes, counted by type"}
  last_node: {dims: [row], type: text, long_name: the date of its last node}
  interpolation: {dims: [row], type: text, long_name: between its nodes}
  extrapolation: {dims: [row], type: text, long_name: past its last node}
  quotes_discounted_on: {dims: [row], type: text, long_name: the curve that discounts its par quotes}
  built_on: {dims: [row], type: text, long_name: the curves that it or its quotes are a spread over}
  is_default: {<<: *flag, long_name: 1 unless the job key curves defines it}

inputs/lost:
  currency: {dims: [row], type: text, long_name: currency}
  kind: {dims: [row], type: text, long_name: "curve, swaption, cap or correlation"}
  name: {dims: [row], type: text, long_name: "the curve, or the surface's index; empty for all of that kind"}
  reason: {dims: [row], type: text, long_name: the bad quote or file that cost it}

inputs/fixings:
  index: {dims: [row], type: text, long_name: index}
  date: {dims: [row], type: text, long_name: fixing date}
  value: {dims: [row], units: "1", long_name: fixing}
