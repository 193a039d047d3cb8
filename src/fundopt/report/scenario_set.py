"""A set of scenarios as a file, with the economy file that reads it back."""

import io

import numpy as np
import tomli_w

from fundopt.report.spreadsheet import csv_text
from fundopt.study.scenarios import ScenarioResult


def set_names(form: str) -> tuple[str, str]:
    return f"scenarios.{form}", "scenarios.toml"


def _npz(result: ScenarioResult, assets: list[str]) -> bytes:
    arrays, content = result.arrays(), io.BytesIO()
    returns = np.dstack([arrays.pop(name) for name in assets])
    np.savez(content, allow_pickle=False, returns=returns, assets=np.array(assets), **arrays)
    return content.getvalue()


def set_files(result: ScenarioResult) -> dict[str, str | bytes]:
    form, keys = result.summary()["set"].values()
    content: str | bytes
    if form == "npz":
        content = _npz(result, keys["assets"])
    else:
        content = csv_text(result.scenarios()) if form == "csv" else result.scenarios().to_parquet(index=False)
        keys |= {"scenario": "scenario", "year": "year"}
    economy = tomli_w.dumps({"title": result.title} | keys if result.title else keys)
    return dict(zip(set_names(form), (content, economy), strict=True))
