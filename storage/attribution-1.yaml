# Format 1 of an attribution's store. Its root has the attribute `kind: attribution`.
format_version: 1

/:
  trade: &label {dims: [trade], type: text, coordinate: true, long_name: trade id}
  cause: {dims: [cause], type: text, coordinate: true, long_name: "cause, in the order that they are applied"}
  currency: {<<: *label, long_name: the currency of the trade's values}
  book: {<<: *label, long_name: "book; like each label, the later run's if it has the trade"}
  trade_type: {<<: *label, long_name: trade type}
  primary_model: {<<: *label, long_name: the model that the trade's totals use}
  booking: {<<: *label, long_name: "kept, amended, new or dropped"}
  tag_*: {<<: *label, long_name: a label from the trade file}
  pnl: &part {dims: [trade, cause], units: trade currency, long_name: "change in pv by cause; they add up to change"}
  pnl_stderr: {<<: *part, long_name: its Monte Carlo standard error}
  predicted: {<<: *part, long_name: "the earlier run's ladder times its quotes' moves; NaN for a cause with no ladder"}
  missed: {<<: *part, long_name: pnl less predicted}
  old_pv: &whole {dims: [trade], units: trade currency, long_name: "the earlier run's pv; 0 for a new trade"}
  new_pv: {<<: *whole, long_name: "the later run's pv; 0 for a dropped trade"}
  change: {<<: *whole, long_name: new_pv less old_pv}
  cash: {<<: *whole, long_name: "received after the earlier date, up to the later one; no part of change"}
  status: &text {dims: [trade], type: text, long_name: "ok; or else unsupported or failed, for a trade with no change"}
  message: {<<: *text, long_name: "the reason for a status other than ok, or notes and doubts"}
  doubts: {<<: *text, long_name: "the doubts in the message, one on each line"}

checksums:  # of every other chunk. The group's attribute `sha256` ties this list to the root
  file: {dims: [row], type: text, long_name: the chunk's name within the store}
  crc32c: {dims: [row], type: integer, units: "1", long_name: "its last four bytes, as a little-endian number"}
