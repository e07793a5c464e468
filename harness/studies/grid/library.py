"""The instance key `library`, which selects files from a clone of the public benchmark library."""

import logging
from functools import cached_property
from pathlib import Path

from harness.base.errors import InputError
from harness.base.validation import Count, KeySchema, NonNegativeCount, Settings, parse_settings
from harness.base.yamlfile import Section
from harness.studies.grid.globs import get_base_directory
lazy from harness.io.benchmarks.catalogue import CatalogueEntry, read_catalogue, select_entries
lazy from harness.io.parse_cache import ParseCache

logger = logging.getLogger(__name__)

_SELECTION_KEYS = ("family", "class", "sample", "sample_seed")
LIBRARY_KEYS = KeySchema(dict.fromkeys(("library", *_SELECTION_KEYS, "override")))


class _Sample(Settings):
    """The keys that sample each class."""

    sample: Count | None = None
    sample_seed: NonNegativeCount = 0


class Library:
    """The library's instances that a grid selects.

    Attributes:
        entries: The catalogue's entry for each selected file, by its absolute path.
    """

    def __init__(self) -> None:
        self.entries: dict[str, CatalogueEntry] = {}

    @cached_property
    def cache(self) -> ParseCache:
        """The cache through which the files are read."""
        return ParseCache("lsdm")

    def expand_section(self, section: Section, grid_directory: Path) -> Section:
        """Return a copy of an instance section with a list under `file` for the selection keys.

        The selected files are parsed, unless they are cached.
        """
        try:
            entries = _select_section_entries(section, grid_directory)
        except InputError as error:
            raise section.make_error(error.key, error) from None
        self.entries |= {str(entry.path): entry for entry in entries}
        if missing := self.cache.find_missing(entry.path for entry in entries):
            logger.info(
                "Parsing %s of %s library file(s).", f"{len(missing):,}", f"{len(entries):,}"
            )
            self.cache.parse_files(missing)

        expanded = Section(section.location)
        expanded.put("file", [str(entry.path) for entry in entries], section.locations["library"])
        for key in section:
            if key not in _SELECTION_KEYS:
                expanded.put(key, section[key], section.locations[key])
        return expanded

    def get_catalogue_values(self) -> dict[str, dict[str, float]]:
        """Return the selected instances' values by "catalogue MEASURE", and then by label."""
        columns: dict[str, dict[str, float]] = {}
        for entry in self.entries.values():
            for measure, value in entry.values.items():
                columns.setdefault(f"catalogue {measure}", {})[entry.label] = value
        return columns


def _select_section_entries(section: Section, grid_directory: Path) -> list[CatalogueEntry]:
    given = {key: value for key, value in section.items() if value is not None}
    sample = parse_settings(
        _Sample, {key: given[key] for key in _Sample.model_fields if key in given}
    )
    if not isinstance(given.get("library"), str):
        raise InputError("library is the path of one clone of the benchmark library.", "library")

    def list_names(key: str) -> list[str]:
        names = given.get(key, [])
        return list(map(str, names if isinstance(names, list) else [names]))

    directory = get_base_directory(section, "library", grid_directory)
    entries = read_catalogue((directory / Path(given["library"]).expanduser()).absolute())
    return select_entries(
        entries, list_names("family"), list_names("class"), sample.sample, sample.sample_seed
    )
