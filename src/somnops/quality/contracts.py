"""Running Great Expectations suites, and keeping their results and Data Docs."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import great_expectations as gx
import pandas as pd
from great_expectations.data_context.types.base import ProgressBarsConfig
from great_expectations.expectations.expectation import Expectation
from great_expectations.expectations.registry import (
    get_expectation_impl,
    list_registered_expectation_implementations,
)

from somnops.errors import InputError, suggest

# The address of their logo carries an identifier, whatever the analytics switch says.
_BEACON = re.compile(rb'https://great-expectations-web-assets[^"]*')
# Data Docs put values and descriptions into their pages without escaping them.
_NO_MARKUP = str.maketrans('<>"', "\u2039\u203a\u201d")


@dataclass(frozen=True)
class Check:
    """The result of one expectation; `rows` are the positions of the rows that broke it."""

    suite: str
    description: str
    column: str
    success: bool
    observed: str
    rows: list[int]


class Validator:
    """Checks tables, then writes `checks.json` and Data Docs (`index.html`) into one folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._checks: list[Check] = []
        self._context = gx.get_context(mode="ephemeral")
        self._context.variables.progress_bars = ProgressBarsConfig(globally=False)
        self._source = self._context.data_sources.add_pandas("somnops")

    def check(self, name: str, table: pd.DataFrame, expectations: list[Expectation]) -> list[Check]:
        """Validate `table` against a suite called `name`."""
        table = table.reset_index(drop=True)
        for column in table.select_dtypes(["str", "object"]):
            table[column] = table[column].str.translate(_NO_MARKUP)
        for expectation in expectations:
            expectation.description = (expectation.description or "").translate(_NO_MARKUP)
        batch = self._source.add_dataframe_asset(name).add_batch_definition_whole_dataframe(name)
        suite = self._context.suites.add(gx.ExpectationSuite(name, expectations=expectations))
        definition = self._context.validation_definitions.add(
            gx.ValidationDefinition(name=name, data=batch, suite=suite)
        )
        validation = definition.run(batch_parameters={"dataframe": table}, result_format="COMPLETE")
        checks = [_check(name, result) for result in validation.results]
        self._checks += checks
        return checks

    def publish(self) -> None:
        """Write all results so far."""
        self._folder.mkdir(parents=True, exist_ok=True)
        store = {
            "class_name": "TupleFilesystemStoreBackend",
            "base_directory": str(self._folder.resolve()),
        }
        site: Any = {
            "class_name": "SiteBuilder",
            "show_how_to_buttons": False,
            "store_backend": store,
            "site_index_builder": {"class_name": "DefaultSiteIndexBuilder"},
        }
        self._context.add_data_docs_site("somnops", site)
        self._context.build_data_docs(site_names=["somnops"])
        for page in self._folder.rglob("*.html"):
            page.write_bytes(_BEACON.sub(b"data:,", page.read_bytes()))
        results = json.dumps([asdict(check) for check in self._checks], indent=1)
        (self._folder / "checks.json").write_text(results)


def own_expectations(given: Sequence[Mapping[str, Any]], suite: str) -> list[Expectation]:
    """Build the user's expectations from `qc.expectations`."""
    known = list_registered_expectation_implementations()
    expectations = []
    for arguments in map(dict, given):
        kind = str(arguments.pop("type", ""))
        if kind not in known:
            raise InputError(f"qc.expectations.{suite}: no type '{kind}'. {suggest(kind, known)}")
        stated = ", ".join(f"{key}={value}" for key, value in arguments.items())
        arguments.setdefault("description", f"{kind}({stated}).")
        try:
            expectations.append(get_expectation_impl(kind)(**arguments))
        except (ValueError, TypeError) as error:
            raise InputError(f"qc.expectations.{suite}: {kind}: {error}") from None
    return expectations


def require(checks: list[Check], remedy: str) -> None:
    """Raise one error that lists every failed check."""
    if failed := [check for check in checks if not check.success]:
        lines = [f"{check.description} Found: {check.observed}." for check in failed]
        raise InputError("\n  ".join(["The data breaks its contract.", *lines, remedy]))


def _check(suite: str, result: Any) -> Check:
    config, found = result.expectation_config, result.result
    column = str(config.kwargs.get("column", ""))
    observed = found.get("observed_value", f"{found.get('unexpected_count')} rows outside")
    if not result.success and not found:
        observed = "it could not be checked; is the column's name right"
    return Check(
        suite=suite,
        description=config.description or f"{config.type} {column}".strip() + ".",
        column=column,
        success=bool(result.success),
        observed=f"{observed:.3g}" if isinstance(observed, float) else str(observed),
        rows=[int(row) for row in found.get("unexpected_index_list") or []],
    )
