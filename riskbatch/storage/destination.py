"""A run's destination is chosen so that nothing already at `--out` is lost by mistake.

A run that replaces results works in a staging store, and brings its files into place when they are complete. The
store's folder itself is never moved or removed: it may be a mount point, and may hold other files.
"""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from riskbatch.errors import InputError, RunError
from riskbatch.storage import disk
from riskbatch.storage.journal import Journal
from riskbatch.storage.location import PRODUCER, ROOT_FILE, STAGED, Location
from riskbatch.storage.ownership import contents, is_derived
from riskbatch.storage.seal import FOREIGN
from riskbatch.storage.verify import flaws

Attributes = Mapping[str, Any] | None


def _staging(final: Location) -> tuple[Location, Attributes]:
    """Find the staging store that a run has left, or else the place for a new one."""
    for place in final.staging_places:
        if (attributes := place.attributes()) and attributes.get(STAGED):  # or else it only happens to have that name
            return place, attributes
    return final.staging_places[0], None


def holds_a_run(final: Location) -> bool:
    """Return whether a run's results are here or in the staging store. An attribution has no fingerprint."""
    return any(attributes and attributes.get("fingerprint") for attributes in (final.attributes(), _staging(final)[1]))


def _check_can_be_cleared(final: Location) -> None:
    """Raise InputError if the store cannot be replaced, before any pricing and while the old results are whole."""
    ours, added = contents(final)
    if added:  # they would be lost, or stand beside prices that they were not made from
        cause = f"another program has added {', '.join(added[:5])} to this store, so it is not replaced"
        raise InputError.at(str(final), f"{cause}; move those arrays out, or write elsewhere")
    for folder in sorted(disk.folders_of(ours)) if final.is_local else ():
        if not os.access(f"{final.path}/{folder}", os.W_OK):
            raise InputError.at(f"{final}/{folder}", "this user may not write here, so the store is not replaced")


@dataclass(frozen=True)
class Destination:
    """A run writes to `working`, which is either `final` itself or a staging store that later replaces it."""

    final: Location
    working: Location
    resumes: bool

    @classmethod
    def choose(cls, final: Location, fingerprint: Mapping[str, str], resume: bool, overwrite: bool) -> "Destination":
        """Decide where a run writes and whether it resumes, or raise InputError. Nothing is changed on disk."""
        if resume and overwrite:
            raise InputError.at(str(final), "resume and overwrite exclude each other")
        existing, (staging, staged) = final.attributes(), _staging(final)
        if existing is None and final.has_lost_its_root():
            raise InputError.at(str(final), f"its {ROOT_FILE} is damaged, so it cannot be known for ours; remove it")
        if existing is None and not final.is_free():
            raise InputError.at(str(final), "this exists and is not a riskbatch store, so it is never replaced")
        if existing is not None and is_derived(final):
            raise InputError.at(
                str(final), "another program wrote this from a riskbatch store, so it is never replaced"
            )
        if resume and (staged or existing):
            # A store that a run had only begun to clear has no fingerprint, and can only be started again.
            stores = [
                (place, attributes.get("fingerprint"))
                for place, attributes in ((staging, staged), (final, existing))
                if attributes
            ]
            if working := next((place for place, before in stores if before == fingerprint), None):
                return cls(final, working, True)
            if (before := stores[0][1]) is not None or (staged or existing or {}).get("complete"):
                changed = {key for key, _ in (before or {}).items() ^ fingerprint.items()}
                raise InputError.at(
                    str(stores[0][0]),
                    f"it cannot be resumed, because these changed since it began: {', '.join(sorted(changed))}; "
                    "start again with --overwrite",
                )
            overwrite = not (existing or {}).get("complete")
        if existing is None and staged is None:
            return cls(final, final, False)
        is_finished = bool(existing and existing.get("complete"))
        if not overwrite:
            state = "finished results;" if is_finished else "an unfinished run; continue it with --resume, or"
            raise InputError.at(str(final if existing else staging), f"this holds {state} replace it with --overwrite")
        _check_can_be_cleared(final)
        return cls._staged(final, staging, staged) if is_finished or staged else cls(final, final, False)

    @classmethod
    def _staged(cls, final: Location, staging: Location, staged: Attributes) -> "Destination":
        if staged is None and not staging.is_free():
            raise InputError.at(str(staging), "the new results go here first, and no run left what is here; move it")
        return cls(final, staging, False)

    def still_to_price(self, note: Callable[[str], None]) -> "Destination | None":
        """Return where to price, or None if a resumed store is finished and whole. A damaged one is priced again."""
        if not (self.resumes and (self.working.attributes() or {}).get("complete")):
            return self
        if not (damage := list(flaws(self.working))):
            return None
        if edited := [flaw for flaw in damage if FOREIGN in flaw]:  # which someone may have meant
            raise RunError(f"{self.working} has been changed: {'; '.join(edited[:3])}. Replace it with --overwrite")
        note(f"{self.working} is damaged, so the run starts again: {'; '.join(damage[:3])}")
        return self._staged(self.final, *_staging(self.final))

    def _check_the_way(self, names: list[str], old: list[str]) -> None:
        """Refuse to put these files where something of the user's stands."""
        theirs = set(self.final.walk()) - {ROOT_FILE, *old}
        needed = {*names, *disk.folders_of(names)}
        if clashes := sorted(theirs & needed | disk.folders_of(theirs) & set(names)):
            raise RunError(
                f"the new results are finished, but {self.final}/{clashes[0]} is in their way and no run wrote it. "
                "Move it and try again; for a run, with --resume in place of --overwrite"
            )

    def publish(self) -> None:
        """Bring finished results into place. Cut short at any point, a resumed run can call it again.

        The root says "unfinished" until every other file is there, and until then the staging store stays whole.
        """
        final, working = self.final, self.working
        Journal(working).forget()
        root = json.loads(working.read(ROOT_FILE) or b"")
        if working.is_staging:
            self._check_the_way(names := contents(working).ours, old := contents(final).ours)
            clear(final, old)
            final.copy_from(working, names)
        if root["attributes"].pop(STAGED, False):
            final.write(ROOT_FILE, json.dumps(root).encode())
        staging, staged = _staging(final)
        if staged and (working.is_staging or "fingerprint" not in staged):
            clear(staging)
            staging.remove([ROOT_FILE])
            if staging.is_local:
                disk.remove_empty_folders(staging.path)


def clear(location: Location, ours: list[str] | None = None) -> None:
    """Remove what a run wrote, but for a root that says that the store is unfinished."""
    attributes = {"producer": PRODUCER, "complete": False, STAGED: location.is_staging}
    root = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    location.write(ROOT_FILE, json.dumps(root).encode())
    location.remove(contents(location).ours if ours is None else ours)
