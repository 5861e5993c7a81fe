"""YAML that is refused."""

import pytest
from support import AS_OF

from riskbatch import InputError, limits
from riskbatch.job.load import load_job

LAUGHS = "a0: &a0 [x, x, x, x, x, x, x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 8}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (LAUGHS, "aliases expand past the limit"),
        ("a: &a [*a]", "aliases expand past the limit"),
        ("a: &a 1\nb: [" + "*a, " * 1001 + "]", "limit of 1000 aliases"),
        ("a: " + "[" * 5000 + "]" * 5000, "limit of 32 levels"),
        ("#" * (limits.JOB_FILE_BYTES + 1), "over the limit of 1 MiB"),
        ("as_of: !!python/object/apply:os.getcwd []", "is not allowed"),
        (f"as_of: {AS_OF}\nas_of: {AS_OF}", "line 2, column 1: 'as_of' is given twice"),
        ("as_of: [\nmarket: x", "not valid YAML"),
        ("", "a job is keys and values"),
    ],
    ids=range(9),
)
def test_bad_yaml(tmp_path, text, expected):
    (tmp_path / "job.yaml").write_text(text)
    with pytest.raises(InputError, match=expected):
        load_job(tmp_path / "job.yaml")
