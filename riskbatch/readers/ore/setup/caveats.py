"""What a set-up asks for and cannot have is gathered as entries of the job key `caveats`."""

from typing import Any

Keys = dict[str, Any]


class Caveats(list[Keys]):
    def _add(self, of: str, currency: str, name: str, **said: str) -> None:
        entry = {key: value for key, value in {"of": of, "currency": currency, "name": name, **said}.items() if value}
        if entry not in self:
            self.append(entry)

    def doubt(self, of: str, why: str, currency: str = "", name: str = "") -> None:
        self._add(of, currency, name, doubt=why)

    def fail(self, of: str, why: object, currency: str = "", name: str = "") -> None:
        self._add(of, currency, name, fails=str(why))
