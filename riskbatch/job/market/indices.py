"""A job can name the built-in indices and those that it defines."""

from collections.abc import Iterator, Mapping

from riskbatch.errors import Problem
from riskbatch.files.yaml_file import Document
from riskbatch.job.schema import JobSettings
from riskbatch.market.conventions.calendars import SHIPPED, Calendars
from riskbatch.market.conventions.indices import BUILT_IN, FURTHER, Index, canonical_name, make_index


class JobIndices(Mapping[str, Index]):
    """This mapping holds the job's indices and the built-in ones, whose calendars load only if they are used."""

    def __init__(self, defined: dict[str, Index], calendars: Calendars = SHIPPED) -> None:
        self._made, self._calendars = defined, calendars
        self._names = list(dict.fromkeys([*defined, *BUILT_IN, *FURTHER]))

    def __getitem__(self, name: str) -> Index:
        if name not in self._made and name in self:
            self._made[name] = make_index(name, self._calendars)
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._made or name in BUILT_IN or name in FURTHER

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def define_indices(settings: JobSettings, document: Document, problems: list[Problem]) -> dict[str, Index]:
    defined, calendars = {}, settings.job_calendars()
    for name, conventions in settings.indices.items():
        try:
            overrides = {key: value for key, value in conventions if value is not None}
            defined[canonical_name(name)] = make_index(canonical_name(name), calendars, **overrides)
        except ValueError as error:
            problems.append(Problem(document.place("indices", name), f"indices.{name}: {error}"))
    return defined
