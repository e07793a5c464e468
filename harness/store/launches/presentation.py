"""What a grid says about its report, as a launch stores it. Changing it reruns nothing."""

from typing import Any

from pydantic import BaseModel


class Presentation(BaseModel):
    """The report's sections of a grid, which `reports.config` has validated."""

    plots: list[dict[str, Any]] = []
    tables: list[dict[str, Any]] = []
    style: dict[str, Any] = {}
    short_names: dict[str, dict[str, Any]] = {}  # each with the values that a setting must have
    # The benchmark library's values for the grid's instances, by header and then by instance name.
    catalogue_values: dict[str, dict[str, float]] = {}
