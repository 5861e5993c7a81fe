"""A job whose files are given as text or bytes."""

from support import AS_OF

from riskbatch.job.load import load_job

HEADER, ROW = "id,type,index,side,notional,start,end,rate", "t,swap,USD-SOFR,pay,10000000,2026-06-17,2036-06-17,0.0385"
CLEAN = f"{HEADER}\n{ROW}\n"
CURVE = "type,index,tenor,value\nois,USD-SOFR,1Y,3.7%\nois,USD-SOFR,5Y,3.55%\nois,USD-SOFR,10Y,3.8%\n"


def load_files(tmp_path, name="file.csv", keys=None, **contents):
    """By role: a file's content, or a list of them."""
    content = {"as_of": AS_OF, "models": ["market", "hull_white"]} | (keys or {})
    for role, given in ({"portfolio": CLEAN, "market": CURVE} | contents).items():
        paths = []
        for n, text in enumerate(given if isinstance(given, list) else [given]):
            (folder := tmp_path / f"{role}{n}").mkdir(exist_ok=True)
            (folder / name.split("#")[0]).write_bytes(text if isinstance(text, bytes) else text.encode())
            paths.append(folder / name)
        if role in ("scenarios", "history"):
            content["scenarios"] = {"table" if role == "scenarios" else role: paths}
        else:
            content[role] = paths
    return load_job(content)


def with_column(table, heading, *cells):
    """The last cell fills the rows that are left."""
    lines = table.strip().split("\n")
    column = [heading, *cells, *cells[-1:] * len(lines)]
    return "".join(f'{line},"{cell}"\n' for line, cell in zip(lines, column, strict=False))
