"""The HTML templates. All that goes into them is escaped."""

from functools import cache
from typing import Any

import jinja2

from harness.base.formatting import format_value


@cache
def _get_environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("harness.reports.page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(shown=format_value, count=lambda number: f"{number:,}")
    return environment


def render(template: str, **values: Any) -> str:
    """Fill in a file of templates/. A name that it uses and `values` lacks is an error."""
    return _get_environment().get_template(template).render(values)
